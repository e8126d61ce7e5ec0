"""The observable canonical forms, for teaching and for checking the papers. No design uses them."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.products import new_part
from obstoolbox.linalg.scaling import orthonormal_outputs, row_scales, scaled_matrix, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import EPS, FORWARD_LIMIT, Array, nonzero
from obstoolbox.systems.arguments import as_choice, format_poles, states_sentence
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.operating import OperatingPoint, at_point, operating_point
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import state_space

#: A row whose new part is this far below that of another output is taken to depend on the rest.
_DEPENDENT = 1e-8


class CanonicalForm(NamedTuple):
    """The result of `observable_canonical_form`.

    Attributes
    ----------
    system : control.StateSpace
        The plant in the states ``z = T x``: ``T A T^-1``, ``T B``, ``C T^-1`` and D. It keeps
        an operating point, in those states.
    transform : ndarray
        T.
    indices : tuple of int
        The length of each output's chain, in the order of the outputs; 0 for an output that
        depends on those before it.
    """

    system: ct.StateSpace
    transform: Array
    indices: tuple[int, ...]


def observable_canonical_form(plant: Any, form: str = "luenberger") -> CanonicalForm:
    """Bring a plant to an observable canonical form, with a chain of states for each output.

    The zeros and ones of the form are exact. The chains are as long as the observability indices,
    which are found by taking the rows of ``C``, ``C A``, ... in that order.

    Parameters
    ----------
    plant : system
        A linear plant, continuous or discrete.
    form : {"luenberger", "block", "observability"}
        ``"luenberger"``: each chain has ones under the diagonal of A, and is measured at its last
        state. Only the columns of those states are free in A, and in C they form a unit lower
        triangle. ``"block"``: the same states with the measured ones first, so that
        ``C = [C1, 0]`` and ``A = [A1, S]``. S is ``[I; 0]`` if the indices differ by at most 1.
        ``"observability"``: the states are ``c A^k x`` for each row c of C, so the ones are above
        the diagonal, and the last row of each chain is free.

    Returns
    -------
    CanonicalForm
        The `system`, its `transform` and the `indices`.

    Raises
    ------
    NoObserverError
        If the plant is not observable.
    AccuracyError
        If the form is too ill-conditioned to stand for the plant in double precision.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> system, T, indices = ot.observable_canonical_form(([[-1, 0], [0, -2]], [1, 1], [1, 1]))
    >>> system.A.round(9)
    array([[ 0., -2.],
           [ 1., -3.]])
    >>> T.round(9)
    array([[2., 1.],
           [1., 1.]])
    """
    plant = as_plant(plant, "observable_canonical_form")
    form = as_choice(form, "form", ("luenberger", "block", "observability"))
    if not model_of(plant).is_state_space:
        raise TypeError(
            "observable_canonical_form cannot treat a descriptor system; give it plant.to_ss(), "
            "or plant.weierstrass().slow"
        )
    if not (plant.nstates and plant.noutputs):
        raise ValueError("a canonical form needs a plant with states and outputs")
    s = state_scales(plant.A, plant.C)
    A, C = plant.A * s / s[:, None], plant.C * s
    indices = _indices(A, C, plant.state_labels)
    with np.errstate(all="ignore"):  # the powers of A may overflow, which the checks then find
        try:
            F, H, T = (_observability_form if form == "observability" else _luenberger_form)(
                A, C, indices
            )
            _verify(A, C, F, H, T, bool(plant.dt))
        except np.linalg.LinAlgError:
            raise _refusal("its transformation is singular") from None
    if form == "block":
        order = _measured_first(indices)
        F, H, T = F[np.ix_(order, order)], H[:, order], T[order]
    T = T / s
    names = {"inputs": plant.input_labels, "outputs": plant.output_labels}
    states = [f"z[{k}]" for k in range(len(A))]
    system = state_space(F, T @ plant.B, H, plant.D, plant.dt, states=states, **names)
    if (point := operating_point(plant)) is not None:
        system = at_point(system, OperatingPoint(T @ point.states, point.inputs, point.outputs))
    return CanonicalForm(system, T, tuple(indices.tolist()))


def _indices(A: Array, C: Array, labels: list[str]) -> Array:
    """The length of each chain. The staircase says how many go on at each step; this, which."""
    stair = staircase(A, orthonormal_outputs(C) @ C)
    if stair.dimension < len(A):
        shares = np.linalg.norm(stair.Q[:, stair.dimension :], axis=1)
        raise NoObserverError(
            "there is no observable canonical form: the plant is not observable, as no output "
            f"sees the mode at {format_poles(stair.unobservable_poles)}. "
            f"{states_sentence(labels, shares)}Add a sensor that sees it"
        )
    indices, start = np.zeros(len(C), int), 0
    rows = dict(enumerate(row_scales(C)[:, None] * C @ stair.Q))
    for size in stair.sizes:
        level, start = slice(start, start + size), start + size
        least = _DEPENDENT * max(np.linalg.norm(row[level]) for row in rows.values())
        basis, outputs = np.zeros((0, size)), list[int]()
        for output, row in rows.items():
            new = new_part(row[level], basis)
            if len(basis) < size and np.linalg.norm(new) > least:
                basis, outputs = np.vstack([basis, new / np.linalg.norm(new)]), [*outputs, output]
        if len(basis) < size:
            raise _refusal("the outputs' chains are nearly dependent")
        indices[outputs] += 1
        rows = dict(zip(outputs, basis @ stair.A[level], strict=True))
    return indices


def _powers(starts: Array, A: Array, lengths: Array) -> Array:
    """The rows ``c, c A, c A^2, ...`` of each start c in turn."""
    rows = []
    for row, length in zip(starts, lengths, strict=True):
        for _ in range(length):
            rows.append(row)
            row = row @ A
    return np.array(rows)


def _inverse(M: Array) -> Array:
    """Of a matrix whose rows are of very different sizes, as powers of A are."""
    scales = row_scales(M)
    return np.linalg.inv(scales[:, None] * M) * scales


def _observability_form(A: Array, C: Array, indices: Array) -> tuple[Array, Array, Array]:
    """A, C and T of the form."""
    T, used = _powers(C, A, indices), indices > 0
    inverse, last = _inverse(T), np.cumsum(indices)[used] - 1
    F, H = np.eye(len(A), k=1), C @ inverse
    F[last] = T[last] @ A @ inverse
    H[used] = np.eye(len(A))[last + 1 - indices[used]]
    return F, H, T


def _luenberger_form(A: Array, C: Array, indices: Array) -> tuple[Array, Array, Array]:
    """A, C and T. Each chain of columns of ``T^-1`` starts where only its own last row sees it."""
    used = np.flatnonzero(indices)
    lengths, last = indices[used], np.cumsum(indices)[used] - 1
    columns = _powers(_inverse(_powers(C, A, indices))[:, last].T, A.T, lengths)
    T, ends = _inverse(columns).T, columns[last].T
    F, H = np.eye(len(A), k=-1), np.zeros(C.shape)
    F[:, last], H[:, last] = T @ A @ ends, C @ ends
    triangle, longer = np.ix_(used, last), lengths[:, None] < lengths
    H[triangle] = np.where(np.tril(longer), H[triangle], np.eye(len(used)))
    return F, H, T


def _measured_first(indices: Array) -> list[int]:
    """The last state of each chain, longest chain first; then those before them, and so on."""
    last, chains = np.cumsum(indices) - 1, np.argsort(-indices, kind="stable")
    return [last[i] - k for k in range(indices.max()) for i in chains if k < indices[i]]


def _verify(A: Array, C: Array, F: Array, H: Array, T: Array, discrete: bool) -> None:
    """Refuse unless (F, H) leads back to the scaled pair, and has the same free response."""
    if not all(np.isfinite(M).all() for M in (F, H, T)):
        raise _refusal("its entries overflow")
    rows = row_scales(T)[:, None]
    _require("the condition number of T", np.linalg.cond(rows * T), FORWARD_LIMIT / EPS)
    change = np.linalg.norm(np.linalg.solve(rows * T, rows * F @ T) - A) / (np.linalg.norm(A) or 1)
    _require("the relative change in A on the way back", float(change), FORWARD_LIMIT)
    # A change that is small beside A can still move the slow modes of a stiff or sampled plant.
    points = band(np.linalg.eigvals(A), np.zeros(0), discrete, np.abs(A).max())
    F, s = scaled_matrix(F)
    expected = frequency_response(A.T, C.T, points)
    found = (T / s[:, None]).T @ frequency_response(F.T, (H * s).T, points)
    errors = np.linalg.norm(found - expected, axis=1) / nonzero(np.linalg.norm(expected, axis=1))
    _require("the relative error of its free response", errors.max(), FORWARD_LIMIT)


def _require(meaning: str, value: float, limit: float) -> None:
    if not value < limit:
        raise _refusal(f"{meaning} is {value:.3g}, not under {limit:.3g}")


def _refusal(reason: str) -> AccuracyError:
    return AccuracyError(
        f"the canonical form is too ill-conditioned for double precision: {reason}. It is built "
        "from powers of A, so it suits only small plants; no design of the toolbox needs it"
    )
