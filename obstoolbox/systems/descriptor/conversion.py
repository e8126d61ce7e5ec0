"""From any linear system or gain to descriptor matrices, and back to a transfer function."""

import numbers
from typing import Any

import control as ct
import numpy as np
import scipy.signal
from numpy.polynomial.polynomial import polydiv

from obstoolbox.linalg.pencil.forms import explicit_form, polynomial_realisation
from obstoolbox.linalg.pencil.response import invariant_zeros, pencil_response
from obstoolbox.linalg.tolerances import FORWARD_LIMIT, RESIDUAL_LIMIT, Array
from obstoolbox.systems.arguments import as_matrix
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.algebra import Matrices, add, static
from obstoolbox.systems.guarded import GuardedLTI
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.rational import (
    TRANSFER_FUNCTIONS,
    as_transfer_function,
    entries_of,
    is_improper,
)
from obstoolbox.systems.realisation import realise

#: What stands for a system, and not for a matrix.
SYSTEMS = (ct.InputOutputSystem, scipy.signal.lti, scipy.signal.dlti)
#: A realisation is checked so many times beyond its poles and zeros; an improper one still further
#: below them, where its polynomial and its proper part cancel.
_BEYOND, _BELOW_IMPROPER = 100, 1e4


def is_operand(value: Any) -> bool:
    """Whether `value` is a linear system or a gain."""
    if isinstance(value, ct.InputOutputSystem):
        return isinstance(value, ct.TransferFunction) or model_of(value).is_linear
    return isinstance(value, (*SYSTEMS, numbers.Number, np.ndarray, list))


def operand_dt(value: Any) -> Any:
    """The `dt` of an operand as python-control has it: None fits any, and 0 is continuous."""
    if isinstance(value, GuardedLTI) and not value.E.any():  # a gain has no time base of its own
        return value.dt or None
    return 0 if isinstance(value, scipy.signal.lti) else getattr(value, "dt", None)


def matrices_of(system: Any, name: str) -> Matrices:
    """The matrices of a linear system of any class, or of a constant gain."""
    if is_improper(system, name):
        return _from_improper(as_transfer_function(entries_of(system, name), system.dt or 0), name)
    if isinstance(system, TRANSFER_FUNCTIONS):
        return realise(entries_of(system, name), bool(system.dt), name)
    if isinstance(system, SYSTEMS):
        model = model_of(system)
        if not (model.is_linear and model.is_implicit):  # a descriptor system is already checked
            model = model_of(as_plant(system, "dss", name=name))
        return model.linear_part()
    return static(as_matrix(system, name))


def transfer_function(system: Matrices, terms: Array, dt: Any) -> ct.TransferFunction:
    """The transfer matrix, entry by entry: taken together, the large would drown the small.

    `terms` are the coefficients of its polynomial part.
    """
    p, m = system.D.shape
    entries = [[_entry(_channel(system, i, j), terms[:, i, j]) for j in range(m)] for i in range(p)]
    numerators = [[entry.num_array[0, 0] for entry in row] for row in entries]
    return ct.tf(numerators, [[entry.den_array[0, 0] for entry in row] for row in entries], dt)


def _channel(system: Matrices, i: int, j: int) -> Matrices:
    """From input j to output i, without the independent blocks that only one of them touches."""
    from scipy.sparse.csgraph import connected_components

    E, A, B, C, D = system
    _, blocks = connected_components((E != 0) | (A != 0), directed=False)
    kept = np.isin(blocks, blocks[B[:, j] != 0]) & np.isin(blocks, blocks[C[i] != 0])
    square = np.ix_(kept, kept)
    return Matrices(E[square], A[square], B[kept][:, [j]], C[[i]][:, kept], D[[i]][:, [j]])


def _entry(single: Matrices, terms: Array) -> ct.TransferFunction:
    """The polynomial plus the slow part; where those cancel, the zeros over the poles."""
    form = explicit_form(*single)
    model, b, c = ct.tf(terms[::-1], [1], 0), form.B, form.C
    if not (b.any() and c.any()):
        return model
    size_b, size_c = np.linalg.norm(b), np.linalg.norm(c)
    model += ct.tf(ct.ss(form.A, b / size_b, c / size_c, 0, 0)) * (size_b * size_c)
    misfit = _misfit(single, model) if model.num_array[0, 0].any() else FORWARD_LIMIT
    if misfit < FORWARD_LIMIT:
        return model
    poles, zeros = np.linalg.eigvals(form.A), invariant_zeros(*single)
    point = np.exp(1j) * (np.abs(poles).max() or 1.0)
    value = (pencil_response(*single[:4], np.array([point])) + single.D).item()
    gain = (value * np.prod(point - poles) / np.prod(point - zeros)).real
    factored = ct.tf(gain * np.poly(zeros).real, np.poly(poles).real, 0)
    return factored if gain and _misfit(single, factored) < misfit else model


def _from_improper(model: ct.TransferFunction, name: str) -> Matrices:
    """A realisation in which the entries share their poles, unless that loses the values."""
    if model.issiso() and len(model.den_array[0, 0]) > 1:
        return _companion_forms(model)
    divided = _by_division(model, name)
    return divided if _misfit(divided, model) < FORWARD_LIMIT else _companion_forms(model)


def _by_division(model: ct.TransferFunction, name: str) -> Matrices:
    """Divide each entry, and realise the remainders and the quotients apart.

    The two cancel below a pole that is much faster than the zeros, as in ``s^3 / (s + 1e6)``.
    """
    terms = np.zeros((max(len(entry) for entry in model.num_array.flat), *model.shape))
    remainders = [[np.zeros(1)] * model.ninputs for _ in range(model.noutputs)]
    quotient: Array
    remainder: Array
    for i, j in np.ndindex(model.shape):
        quotient, remainder = polydiv(model.num_array[i, j][::-1], model.den_array[i, j][::-1])
        terms[: len(quotient), i, j], remainders[i][j] = quotient, remainder[::-1]
    polynomial = Matrices(*polynomial_realisation(terms))
    if not any(entry.any() for row in remainders for entry in row):
        return polynomial
    entries = entries_of(ct.tf(remainders, model.den_list), name)
    return add(realise(entries, bool(model.dt), name), polynomial)


def _misfit(found: Matrices, model: ct.TransferFunction) -> float:
    """The worst relative error of an entry, from below its slowest pole or zero to its fastest."""
    worst = 0.0
    for i, j in np.ndindex(model.shape):
        numerator, denominator = model.num_array[i, j], model.den_array[i, j]
        fastest = np.abs(np.roots(denominator)).max(initial=0) or 1.0
        corners = np.abs(np.concatenate([np.roots(numerator), np.roots(denominator), [fastest]]))
        # The others may be what rounding left of a root at 0 or at infinity.
        corners = corners[(corners > RESIDUAL_LIMIT * fastest) & (corners < _BEYOND * fastest)]
        below = _BELOW_IMPROPER if len(numerator) > len(denominator) else _BEYOND
        points = np.geomspace(corners.min() / below, corners.max(), 5) * np.exp(1j)
        values = pencil_response(found.E, found.A, found.B[:, [j]], found.C[[i]], points).ravel()
        error = (values + found.D[i, j]) * np.polyval(denominator, points)
        error -= np.polyval(numerator, points)
        size = np.polyval(np.abs(numerator), np.abs(points))
        if numerator.any():
            worst = max(worst, np.max(np.abs(error) / size))
    return worst


def _companion_forms(model: ct.TransferFunction) -> Matrices:
    """The coefficients as they are: a block for each input and each of its denominators d.

    The states of a block are ``u / d`` and its derivatives.
    """
    total = static(np.zeros(model.shape))
    for j in range(model.ninputs):
        groups: dict[tuple[float, ...], list[int]] = {}
        for i in range(model.noutputs):
            if model.num_array[i, j].any():
                groups.setdefault(tuple(model.den_array[i, j][::-1]), []).append(i)
        for denominator, rows in groups.items():
            size = max(len(denominator) - 1, *(len(model.num_array[i, j]) for i in rows))
            terms = np.pad(denominator, (0, size + 1 - len(denominator)))
            E, A = np.eye(size), np.eye(size, k=1)
            B, C = np.zeros((size, model.ninputs)), np.zeros((model.noutputs, size))
            E[-1, -1], A[-1], B[-1, j] = terms[-1], -terms[:-1], 1
            for i in rows:
                C[i, : len(model.num_array[i, j])] = model.num_array[i, j][::-1]
            total = add(total, Matrices(E, A, B, C, np.zeros(model.shape)))
    return total
