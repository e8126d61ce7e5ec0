"""Systems whose matrices are those of the deviations from an operating point.

Such a system has an attribute ``operating_point``. Its matrices, and all that python-control does
with it, stay in deviations. The toolbox takes the point off what enters the system and adds it to
what leaves: in its `PlantModel`, in a network, in a stream and in exported code.
"""

import operator
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.statespace import initialise, names_of, state_space
from obstoolbox.systems.storage import Storable

#: An entry of a point under this share of the largest may be what a solver left of a 0.
_REMAINDER = 1e-9


class OperatingPoint(Storable, ct.OperatingPoint, tag="operating point"):
    """The `states`, `inputs` and `outputs` at which a system rests, as read-only arrays."""

    states: Array
    inputs: Array
    outputs: Array

    def __init__(self, states: Any, inputs: Any, outputs: Any) -> None:
        parts = [np.array(part, dtype=float) for part in (states, inputs, outputs)]
        for part in parts:
            part.flags.writeable = False
        ct.OperatingPoint.__init__(self, *parts)

    def _arguments(self) -> dict[str, Any]:
        return {"states": self.states, "inputs": self.inputs, "outputs": self.outputs}

    def __repr__(self) -> str:
        parts = ", ".join(f"{key}={value.tolist()}" for key, value in self._arguments().items())
        return f"OperatingPoint({parts})"


def _losing_point(operation: Callable[..., Any], reflected: bool = False) -> Any:
    """A method whose result has no known point, and remembers that it came from one."""

    def method(self: "LinearisedSystem", *others: Any, **options: Any) -> Any:
        operands = [_plain(one) for one in ((*others, self) if reflected else (self, *others))]
        result = operation(*operands, **options)
        return _linearised(result, None) if type(result) is ct.StateSpace else result

    method.__doc__ = operation.__doc__
    return method


class LinearisedSystem(Storable, ct.StateSpace, tag="linearised system"):
    """A `control.StateSpace` of the deviations from a point, from `linearize`.

    Attributes
    ----------
    operating_point : control.OperatingPoint or None
        Its ``states``, ``inputs`` and ``outputs``. None after arithmetic, which loses the point.
    derivatives : str
        How `linearize` found the matrices, and why; empty for a system derived from its result.
    """

    operating_point: OperatingPoint | None = None

    def __init__(
        self,
        *,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        dt: Any,
        derivatives: str = "",
        **names: Any,
    ) -> None:
        initialise(self, A, B, C, D, dt, **names)
        self.derivatives = derivatives

    def _arguments(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in (*"ABCD", "dt", "derivatives")}

    def sample(self, *arguments: Any, **options: Any) -> "LinearisedSystem":
        """As `control.StateSpace.sample`, at the same operating point."""
        if self.ninputs:
            return _linearised(super().sample(*arguments, **options), self.operating_point)
        # python-control cannot build every system without inputs, so it is lent one.
        B, D = np.zeros((self.nstates, 1)), np.zeros((self.noutputs, 1))
        lent = state_space(self.A, B, self.C, D, self.dt, **names_of(self) | {"inputs": 1})
        found = lent.sample(*arguments, **options)
        names = names_of(found) | {"inputs": 0}
        system = state_space(found.A, self.B, found.C, self.D, found.dt, **names)
        return _linearised(system, self.operating_point)

    def __getitem__(self, key: Any) -> "LinearisedSystem":
        """Some outputs and inputs. The inputs that are left out stay at the operating point."""
        part, point = super().__getitem__(key), self.operating_point
        part.set_states(self.state_labels)
        if point is not None:
            inputs = [self.input_index[label] for label in part.input_labels]
            outputs = [self.output_index[label] for label in part.output_labels]
            point = OperatingPoint(point.states, point.inputs[inputs], point.outputs[outputs])
        return _linearised(part, point)

    def __str__(self) -> str:
        if self.operating_point is None:
            return str(super().__str__())
        return f"{super().__str__()}\n\nin deviations from {self.operating_point}"

    __neg__, __pow__ = _losing_point(operator.neg), _losing_point(operator.pow)
    __add__, __radd__ = _losing_point(operator.add), _losing_point(operator.add, reflected=True)
    __sub__, __rsub__ = _losing_point(operator.sub), _losing_point(operator.sub, reflected=True)
    __mul__, __rmul__ = _losing_point(operator.mul), _losing_point(operator.mul, reflected=True)
    __truediv__ = _losing_point(operator.truediv)
    feedback, lft = _losing_point(ct.StateSpace.feedback), _losing_point(ct.StateSpace.lft)
    append, minreal = _losing_point(ct.StateSpace.append), _losing_point(ct.StateSpace.minreal)


def _plain(value: Any) -> Any:
    if not isinstance(value, LinearisedSystem):
        return value
    return state_space(value.A, value.B, value.C, value.D, value.dt, **names_of(value))


def _linearised(system: ct.StateSpace, point: OperatingPoint | None) -> LinearisedSystem:
    matrices = {key: getattr(system, key) for key in "ABCD"}
    result = LinearisedSystem(**matrices, dt=system.dt, **names_of(system))
    result.operating_point = point
    return result


def operating_point(system: Any) -> OperatingPoint | None:
    """The point from which its matrices count, if it has one."""
    point = getattr(system, "operating_point", None)
    return point if isinstance(point, OperatingPoint) else None


def origin_of(system: Any) -> OperatingPoint:
    """Its operating point, or else zeros."""
    sizes = system.nstates, system.ninputs, system.noutputs
    return operating_point(system) or OperatingPoint(*map(np.zeros, sizes))


def without_remainders(point: Array, scale: float = 0.0) -> Array:
    """The point with 0 for the entries that vanish beside its largest, or beside `scale`."""
    return np.where(np.abs(point) < _REMAINDER * np.abs(point).max(initial=scale), 0, point)


def has_lost_point(system: Any) -> bool:
    """Whether arithmetic made it from a system that had an operating point."""
    return isinstance(system, LinearisedSystem) and system.operating_point is None


def at_point(system: Any, point: OperatingPoint | None, more_states: Any = 0) -> Any:
    """A newly built `system` with this point. Any further states rest at `more_states`."""
    if point is None:
        return system
    more = np.broadcast_to(more_states, system.nstates - len(point.states))
    point = OperatingPoint(np.r_[point.states, more], point.inputs, point.outputs)
    if type(system) is ct.StateSpace:
        return _linearised(system, point)
    system.operating_point = point
    return system
