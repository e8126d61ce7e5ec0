"""The arithmetic operators and the indexing of a descriptor system."""

import numbers
from typing import Any

import numpy as np

from obstoolbox.systems.descriptor import algebra
from obstoolbox.systems.descriptor.conversion import is_operand, matrices_of
from obstoolbox.systems.guarded import GuardedLTI
from obstoolbox.systems.statespace import names_of


def _operators(operation: Any) -> tuple[Any, Any]:
    """The methods for ``self op other`` and ``other op self``."""
    return (
        lambda self, other: self._operate(operation, self, other),
        lambda self, other: self._operate(operation, other, self),
    )


class DescriptorOperators(GuardedLTI):
    """The base of `DescriptorSystem` that gives it ``+ - * / **`` and ``[outputs, inputs]``.

    It relies on that class's `inverse`, `_matrices` and `_combined`.
    """

    def __neg__(self) -> Any:
        matrices = self._matrices()._replace(C=-self.C, D=-self.D)
        return self._combined(matrices, None, "", **{**names_of(self), "name": None})

    __add__, __radd__ = _operators(algebra.add)
    __sub__, __rsub__ = _operators(algebra.subtract)
    __mul__, __rmul__ = _operators(algebra.multiply)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, numbers.Real):
            return self * (1 / float(other))
        if not is_operand(other):
            return NotImplemented
        return self * self._combined(matrices_of(other, "the divisor"), other).inverse()

    def __rtruediv__(self, other: Any) -> Any:
        return self._operate(algebra.multiply, other, self.inverse())

    def __pow__(self, power: int) -> Any:
        if not isinstance(power, numbers.Integral) or self.ninputs != self.noutputs:
            raise ValueError(
                f"a power needs a square system and a whole exponent; got shape {self.shape} "
                f"and {power!r}"
            )
        if power == -1:
            return self.inverse()
        factor = (self.inverse() if power < 0 else self)._matrices()
        product = algebra.static(np.eye(self.ninputs))
        for _ in range(abs(power)):
            product = algebra.multiply(factor, product)
        return self._combined(product, None)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError(f"index a system as sys[outputs, inputs]; got {key!r}")
        rows = _positions(key[0], self.output_labels, "output")
        columns = _positions(key[1], self.input_labels, "input")
        E, A, B, C, D = self._matrices()
        return self._combined(
            algebra.Matrices(E, A, B[:, columns], C[rows], D[np.ix_(rows, columns)]),
            None,
            inputs=[self.input_labels[j] for j in columns],
            outputs=[self.output_labels[i] for i in rows],
            states=self.state_labels,
        )

    def _operate(self, operation: Any, first: Any, second: Any) -> Any:
        if not (is_operand(first) and is_operand(second)):
            return NotImplemented
        matrices = operation(*(matrices_of(one, "the operand") for one in (first, second)))
        return self._combined(matrices, second if first is self else first)


def _positions(key: Any, labels: list[str], what: str) -> list[int]:
    """The signals that a slice, a mask, or names and numbers pick."""
    if isinstance(key, slice):
        return list(range(len(labels))[key])
    items = list(key) if isinstance(key, list | tuple | np.ndarray) else [key]
    if len(items) == len(labels) and all(isinstance(item, bool | np.bool_) for item in items):
        return [k for k, chosen in enumerate(items) if chosen]
    positions = []
    for item in items:
        whole = isinstance(item, numbers.Integral) and not isinstance(item, bool)
        if isinstance(item, str) and item in labels:
            positions.append(labels.index(item))
        elif whole and -len(labels) <= item < len(labels):
            positions.append(int(item) % len(labels))
        else:
            raise IndexError(f"no {what} {item!r}; the {what}s are {labels}")
    if len(set(positions)) < len(positions):
        raise IndexError(f"each {what} can be picked only once; got {key!r}")
    return positions
