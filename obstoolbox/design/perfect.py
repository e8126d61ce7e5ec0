"""Perfect observers, after Sławiński and Kaczorek: the exact state for all t > 0."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from obstoolbox.design.perfect_chains import Chains, chain_observer, grow_chains
from obstoolbox.design.perfect_transfer import plant_from_state_transfer
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.balancing import balance, orthonormal_outputs
from obstoolbox.linalg.pencil_forms import ExplicitForm, polynomial_realisation
from obstoolbox.linalg.pencil_substitution import substituted_form
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import require
from obstoolbox.observers.perfect import PerfectObserver
from obstoolbox.systems.arguments import as_choice, as_count, format_poles
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor import DescriptorSystem, dss
from obstoolbox.systems.descriptor_algebra import Matrices, multiply, side_by_side, static

__all__ = ["perfect_observer"]

#: Most derivatives that are tried. Each can amplify rounding tenfold at the top of the band.
MAX_DEGREE = 30


def perfect_observer(
    plant: Any, kind: str = "reduced", *, chains: int | None = None, C: Any = None
) -> PerfectObserver:
    """Design an observer whose estimate is exact for all t > 0: ``x = V(s) y + L(s) u``.

    V and L are polynomials, so it differentiates its inputs; in discrete time it looks `delay`
    samples ahead. It exists exactly when ``rank [s E - A; C] = n`` at every finite s.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete. With `C`, the system ``x = P(s) u``.
    kind : {"reduced", "full", "polynomial"}
        ``"reduced"`` has order ``n - rank C`` plus one for each chain of differentiators, and is
        static where ``rank C = n``. ``"full"`` has order n. ``"polynomial"`` has the least degree
        in y, and is its `coefficients` and nothing else.
    chains : int, optional
        The most chains of the reduced observer. More chains need fewer derivatives, and so suffer
        less from noise. The default is as few as pass the certificate.
    C : array_like, optional
        The measurement ``y = C x``, where `plant` is the transfer function from u to x.

    Returns
    -------
    PerfectObserver
        A verified `DescriptorSystem` from ``[y, u]`` to the state, without finite poles.

    Raises
    ------
    NoObserverError
        If a finite mode is unobservable, be it stable or not.
    AccuracyError
        If the derivatives that it takes would amplify rounding too much.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [-2, -3]], [[1], [0]], [[1, 0]]
    >>> ot.perfect_observer(plant, "polynomial").equations()
    ['xhat[0] = y[0]', "xhat[1] = y[0]' - u[0]"]
    """
    kind = as_choice(kind, "kind", ("reduced", "full", "polynomial"))
    if chains is not None:
        chains = as_count(chains, "chains", least=1)
        if kind != "reduced":
            raise ValueError(f"chains is for kind='reduced'; kind={kind!r} uses all there are")
    K = None
    if C is None:
        plant = as_plant(plant, "perfect_observer")
    else:
        plant, K = plant_from_state_transfer(plant, C)
    closest = None
    for matrices, T, count in _candidates(dss(plant), kind, chains):
        E, F, B, J, D = matrices if K is None else multiply(static(K), matrices)
        observer = PerfectObserver(
            A=F, B=B, C=J, D=D, E=E, plant=plant, functional=K, kind=kind, chains=count
        )
        if observer.certificate:
            return observer
        closest = observer
    advice = "Measure more outputs, so that it needs fewer derivatives, or use reduced_observer"
    if chains is not None:
        advice = f"Allow more than {chains} chains, measure more outputs, or use reduced_observer"
    if closest is not None:
        require(closest.certificate, "The perfect observer", advice)
    raise AccuracyError(
        f"the perfect observer would need more than {MAX_DEGREE} derivatives, or a coupling too "
        f"weak to compute in double precision. {advice}"
    )


def _candidates(
    plant: DescriptorSystem, kind: str, chains: int | None
) -> Iterator[tuple[Matrices, Array, int]]:
    """Observers in the order of preference, each with the T of its state and its chain count."""
    form, n = plant._explicit(), plant.nstates
    if plant.index and (read := _static_observer(plant, form.split.right, kind == "full")):
        yield *read, 0
    s = balance(form.A, form.C)
    mix = orthonormal_outputs(form.C * s)
    A, B, C = form.A * s / s[:, None], form.B / s[:, None], mix @ (form.C * s)
    stair = staircase(A, C)
    if stair.dimension < len(A):
        raise NoObserverError(
            "there is no perfect observer: no output sees the mode at "
            f"{format_poles(stair.unobservable_poles)}. Add a sensor that sees it; if it decays, "
            "reduced_observer gives an estimate that converges"
        )
    fast, fast_T = _fast_observer(plant, form, kind == "full")
    for found in _chain_sets(A, C, stair, kind, chains):
        slow, T = chain_observer(A, B, found, kind == "full")
        matrices = _joined(plant, slow, fast, form.V * s, mix)
        T = np.vstack([fast_T, T / s @ form.S])
        if kind == "polynomial":
            matrices = Matrices(*polynomial_realisation(substituted_form(*matrices).D))
            T = np.zeros((len(matrices.A), n))
        yield *_in_plant_units(matrices, T), found.count


def _static_observer(
    plant: DescriptorSystem, units: Array, full: bool
) -> tuple[Matrices, Array] | None:
    """``x = C^+ (y - D u)``, where C has full column rank."""
    n = plant.nstates
    mix = orthonormal_outputs(plant.C * units)
    if len(mix) < n:
        return None
    D = units[:, None] * (mix @ (plant.C * units)).T @ np.hstack([mix, -mix @ plant.D])
    if full:
        return Matrices(np.zeros((n, n)), np.eye(n), -D, np.eye(n), 0 * D), np.eye(n)
    return static(D), np.zeros((0, n))


def _chain_sets(
    A: Array, C: Array, stair: Staircase, kind: str, chains: int | None
) -> Iterator[Chains]:
    rest = stair.sizes[1:]
    if len(rest) > MAX_DEGREE:
        return
    most = rest[0] if rest else 0
    attempts: list[tuple[int, tuple[int, ...]]] = [(most, rest)]
    if kind != "polynomial" and most > 1:
        attempts.append((most, ()))
    if kind == "reduced" and chains is None:
        fewest = max(-(-sum(rest) // MAX_DEGREE), 1)
        attempts = [(count, ()) for count in range(fewest, most)] + attempts
    elif chains is not None and chains < most:
        attempts = [(chains, ())] if sum(rest) <= chains * MAX_DEGREE else []
    for count, schedule in attempts:
        if (found := grow_chains(A, C, count, schedule)) is not None:
            yield found


def _fast_observer(
    plant: DescriptorSystem, form: ExplicitForm, full: bool
) -> tuple[Matrices, Array]:
    """A system from u to the fast part of x: the plant's own, unless a smaller one does."""
    split, k = form.split, len(form.A)
    small = Matrices(*polynomial_realisation(form.F))
    if not full and len(small.A) <= len(split.N):
        return small, np.zeros((len(small.A), plant.nstates))
    B2, Z2 = split.P[k:] @ plant.B, split.Z[:, k:]
    own = Matrices(split.N, np.eye(len(B2)), B2, Z2, np.zeros(plant.B.shape))
    return own, split.Z_inverse[k:]


def _joined(
    plant: DescriptorSystem, slow: Matrices, fast: Matrices, V: Array, mix: Array
) -> Matrices:
    """The fast part of x comes from u, and what it leaves of y goes to the slow observer."""
    (p, m), n, r = plant.shape, plant.nstates, len(mix)
    first = side_by_side(static(np.eye(p + m)), fast)
    first = multiply(first, static(np.vstack([np.eye(p + m), np.eye(m, p + m, p)])))
    route = np.eye(r + m + n, p + m + n, p - r)  # from [y; u; fast x] to [C xi; u; fast x]
    route[:r] = mix @ np.hstack([np.eye(p), -plant.D, -plant.C])
    second = multiply(side_by_side(slow, static(np.eye(n))), multiply(static(route), first))
    return multiply(static(np.hstack([V, np.eye(n)])), second)


def _in_plant_units(matrices: Matrices, T: Array) -> tuple[Matrices, Array]:
    """Scale each state so that its row of T peaks at 1, and each equation to a unit lead."""
    E, F, B, C, D = matrices
    if not len(E):
        return matrices, T
    peaks = T[np.arange(len(T)), np.abs(T).argmax(axis=1)]
    peaks = np.where(peaks != 0, peaks, 1.0)
    E, F = E * peaks, F * peaks
    lead = np.where(E.any(axis=1, keepdims=True), E, F)
    leads = lead[np.arange(len(E)), np.abs(lead).argmax(axis=1)][:, None]
    return Matrices(E / leads, F / leads, B / leads, C * peaks, D), T / peaks[:, None]
