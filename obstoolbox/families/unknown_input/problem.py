"""The standard problem that is left of a plant when some of its inputs are unknown.

With ``xi' = A xi + E d`` and ``eta = C xi + F d``, an observer must be blind to d. The part of d
that F shows is read off the outputs and put back into the state equation. The rest moves the
state within the least conditioned invariant subspace that holds the range of E, so the observer
works modulo that subspace. Nothing is lost: every unknown-input observer solves what remains.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem, standard_problem
from obstoolbox.design.refusals import RANK_GAP
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.functional.specification import (
    LOOSEST,
    Specification,
    checked_specification,
    structure_tolerance,
    unit_rows,
)
from obstoolbox.families.functional.structure import ROUNDING_UNITS, modulo
from obstoolbox.linalg.scaling import state_scales
from obstoolbox.linalg.tolerances import EPS, Array, nonzero, numerical_rank, row_and_null_space
from obstoolbox.systems.arguments import format_poles, listing
from obstoolbox.systems.descriptor.system import dss
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import state_space

_CLEAR = 100  # a leak of d refuses a design only if it is so many times the rank tolerance
_PESSIMISM = 10  # the estimate of a problem's rounding is at least so many times too high


class RankError(NoObserverError):
    """The unknown input moves what is to be estimated before it moves any output."""


class DoubtfulRankError(AccuracyError):
    """There seems to be no observer, by a rank that rounding may have decided."""


class _Unknown(NamedTuple):
    """How d enters the state equation, the measurement and what is estimated."""

    E: Array
    F: Array
    J: Array


def unknown_input_specification(
    plant: Any, unknown: tuple[int, ...] | Array, K: Array | None, request: PoleRequest
) -> Specification:
    """The specification of the problem that is left without the unknown inputs.

    `unknown` holds indices of inputs, or is a distribution matrix.
    """
    problem, entry = _scaled(*_split(plant, unknown, K), request)
    try:
        smaller, size = _without_unknown(problem, entry)
        return checked_specification(smaller, request, size, _blame_zeros)
    except NoObserverError as error:
        if problem.rounding < _PESSIMISM * structure_tolerance(len(problem.A)):
            raise
        raise DoubtfulRankError(
            "double precision cannot decide this: without its singular E the plant is known only "
            f"to {problem.rounding:.1e}, too little for the ranks by which it seems that {error}"
        ) from None


def _blame_zeros(modes: Array) -> str:
    return (
        f"the estimate depends on the invariant zero at {format_poles(modes)} from the unknown "
        "input to the outputs, a motion that no output sees"
    )


def _without_unknown(problem: Problem, entry: _Unknown) -> tuple[Problem, float]:
    """The problem modulo all that d moves unseen, and the size whose rounding it carries."""
    problem, E, size = _without_feedthrough(problem, entry)
    S, rounding = _conditioned_invariant(problem, E, size)
    tol = structure_tolerance(len(problem.A))
    unseen = S @ row_and_null_space(problem.C @ S, 1.0, tol)[1]
    leaks = np.abs(unit_rows(problem.K) @ unseen).max(axis=1, initial=0)
    if len(moved := np.flatnonzero(leaks > max(_CLEAR * tol, RANK_GAP * rounding))):
        raise _rank_error(problem, E, bool(entry.F.any()), moved)
    if leaks.max(initial=0) > _CLEAR * tol:
        raise DoubtfulRankError(
            "double precision cannot tell whether the unknown input moves what is estimated before "
            f"any output: it does so by {leaks.max():.1e}, and rounding may have left "
            f"{rounding:.1e}. Measure a state that it drives directly"
        )
    smaller, rounded = modulo(replace(problem, rounding=rounding), S)
    return smaller, max(size, rounded)


def _split(
    plant: Any, unknown: tuple[int, ...] | Array, K: Array | None
) -> tuple[Problem, _Unknown]:
    """The problem with the known inputs alone, and the columns of the unknown ones."""
    m, p, wider, matrix = plant.ninputs, plant.noutputs, plant, None
    if isinstance(unknown, np.ndarray):
        matrix, unknown = unknown, tuple(range(m, m + unknown.shape[1]))
        B, D = np.hstack([plant.B, matrix]), np.pad(plant.D, ((0, 0), (0, len(unknown))))
        if model_of(plant).is_implicit:
            wider = dss(plant.A, B, plant.C, D, plant.E, plant.dt)
        else:
            wider = state_space(plant.A, B, plant.C, D, plant.dt)
    whole = standard_problem(wider, K, every_output=True)
    known = tuple(i for i in range(m) if i not in unknown)
    kept, lost = [*range(p), *(p + i for i in known)], [p + i for i in unknown]
    problem = replace(
        whole,
        plant=plant,
        known_inputs=known,
        unknown=matrix,
        B=whole.B[:, kept],
        measurement=whole.measurement[:, kept],
        feedthrough=whole.feedthrough[:, kept],
    )
    E, F, J = (M[:, lost] for M in (whole.B, -whole.measurement, whole.feedthrough))
    return problem, _Unknown(E, F, J)


def _scaled(problem: Problem, entry: _Unknown, request: PoleRequest) -> tuple[Problem, _Unknown]:
    """Scale the states, the outputs and the unknown inputs. Dependent outputs are not merged."""
    K = None if problem.functional is None else problem.K
    s = state_scales(problem.A, problem.C, K, entry.E, request.speed_factor, request.scaling_rate)
    problem, E = problem.in_units(s), entry.E / s[:, None]
    of_C = np.linalg.norm(problem.C, axis=1)
    seen = entry.F / np.where(of_C > 0, of_C, np.inf)[:, None]
    of_d = np.linalg.norm(np.vstack([E / (np.linalg.norm(problem.A) or 1.0), seen]), axis=0)
    of_d = np.where(of_d > 0, of_d, np.linalg.norm(entry.F, axis=0))
    E, F, J = (M / nonzero(of_d) for M in (E, entry.F, entry.J))
    rows = np.where(of_C > 0, of_C, np.linalg.norm(F, axis=1))
    mix = np.diag(1 / nonzero(rows))
    return problem.with_outputs(mix), _Unknown(E, mix @ F, J)


def _without_feedthrough(problem: Problem, entry: _Unknown) -> tuple[Problem, Array, float]:
    """The problem in the outputs free of d, the E of the rest of d, and its rounding scale."""
    (E, F, J), tol = entry, structure_tolerance(len(problem.A))
    shown, hidden = row_and_null_space(F, 1.0, tol)
    spent, clean = row_and_null_space(F.T, 1.0, tol)
    leaks = np.abs(J @ hidden) > _CLEAR * tol * np.abs(J).max(axis=1, initial=0)[:, None]
    if len(moved := np.flatnonzero(leaks.any(axis=1))):
        raise RankError(
            "there is no unknown-input observer: an algebraic state that is to be estimated "
            "follows the unknown input at once, and no output does. Measure "
            f"{_named(problem, moved)}, or give a K without it"
        )
    read = _without_rounding(shown.T @ np.linalg.solve(spent @ F @ shown.T, spent))
    size = float(np.linalg.norm(problem.A) + np.linalg.norm(E @ read @ problem.C))
    terms = abs(problem.K) + abs(J @ read) @ abs(problem.C)
    problem = problem.with_injection(E @ read, J @ read)
    problem = replace(problem, K=np.where(np.abs(problem.K) > tol * terms, problem.K, 0))
    C = clean.T @ problem.C
    rows = row_and_null_space(C, 1.0, tol)[0]
    problem = problem.with_outputs(_without_rounding(np.linalg.pinv(C @ rows.T) @ clean.T))
    rest = row_and_null_space((E @ hidden).T, float(np.linalg.norm(E)), tol)[0].T
    return problem, rest, size


def _without_rounding(mix: Array) -> Array:
    """A mix of scaled outputs without its rounding, which would let a trace of d through."""
    largest = abs(mix).max(axis=1, keepdims=True, initial=0)
    return np.where(abs(mix) > ROUNDING_UNITS * EPS * largest, mix, 0)


def _conditioned_invariant(problem: Problem, E: Array, size: float) -> tuple[Array, float]:
    """The least subspace S that holds the columns of E, with ``A (S & ker C)`` inside S.

    Also returns an estimate of its error, which each weak coupling on the way amplifies.
    """
    A, C, S = problem.A, problem.C, E
    tol, error = structure_tolerance(len(A)), len(A) * EPS + problem.rounding
    while True:
        shown = np.linalg.svd(C @ S, compute_uv=False)
        amplified = error / shown[shown > tol].min(initial=1)
        new = A @ S @ row_and_null_space(C @ S, 1.0, tol)[1]
        for _ in range(2):  # Gram-Schmidt, repeated to keep S orthonormal
            new -= S @ (S.T @ new)
        added = row_and_null_space(new.T, size, max(tol, min(amplified, LOOSEST)))[0].T
        if not added.size:
            return S, float(amplified)
        error = amplified * size / np.linalg.svd(new, compute_uv=False)[added.shape[1] - 1]
        S = np.linalg.qr(np.hstack([S, added]))[0]


def _named(problem: Problem, rows: Array) -> str:
    """These rows of what is estimated, for a message."""
    if problem.functional is None:
        return listing([problem.plant.state_labels[i] for i in rows], 6)
    return listing([f"row {i} of K x" for i in rows], 6)


def _rank_error(problem: Problem, E: Array, feedthrough: bool, rows: Array) -> RankError:
    tol = structure_tolerance(len(problem.A))
    seen = numerical_rank(problem.C @ E, 1.0, tol)
    condition = f"rank(C E) = {seen} is less than rank(E) = {E.shape[1]}"
    if feedthrough:
        condition += ", in the outputs and unknown inputs that the feedthrough leaves"
    what, also, remedy = "the state", "", "give a K that it does not reach before the outputs"
    if problem.functional is not None:
        what, remedy = "K x", "take those states out of K"
        also = ", and it moves K x before it moves any output"
    return RankError(
        f"there is no unknown-input observer of {what}: {condition}, where E is how the unknown "
        f"input enters{also}. It can move {_named(problem, rows)} unseen. Measure a state that "
        f"it drives directly, {remedy}, or model it by with_disturbance"
    )
