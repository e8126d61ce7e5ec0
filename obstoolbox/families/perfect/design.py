"""Perfect observers, after Sławiński and Kaczorek: the exact state for all t > 0."""

from typing import Any

import numpy as np

from obstoolbox.design.refusals import moved_states, require_clear_rank
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.perfect.chains import Chains, chain_observer, grow_chains
from obstoolbox.families.perfect.observer import PerfectObserver
from obstoolbox.families.perfect.state_transfer import plant_from_state_transfer
from obstoolbox.linalg.pencil.forms import polynomial_realisation
from obstoolbox.linalg.pencil.substitution import substituted_form
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import SAFE_ERROR, Array
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_choice, as_count, format_poles
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.algebra import Matrices, multiply, side_by_side, static
from obstoolbox.systems.descriptor.observability import descriptor_observability
from obstoolbox.systems.descriptor.system import DescriptorSystem, dss

#: Most derivatives that are tried. Each can amplify rounding tenfold at the top of the band.
MAX_DEGREE = 30
_TRIED_IN_TURN = 6  # up to this many chains, each count is tried; past it, bisection is quicker


def perfect_observer(
    plant: Any, kind: str = "reduced", *, chains: int | None = None, C: Any = None, T: Any = None
) -> PerfectObserver:
    """Design an observer whose estimate is exact for all t > 0: ``x = V(s) y + W(s) u``.

    V and W are polynomials, so it differentiates its inputs; in discrete time it looks `delay`
    samples ahead. It exists exactly when ``rank [s E - A; C] = n`` at every finite s.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete. With `C` or `T`, the system
        ``x = P(s) u``.
    kind : {"reduced", "full", "polynomial"}
        ``"reduced"`` has order ``n - rank C`` plus one for each chain of differentiators, and is
        static where ``rank C = n``. ``"full"`` has order n. ``"polynomial"`` has the least degree
        in y, and is its `coefficients` and nothing else.
    chains : int, optional
        The most chains of the reduced observer. More chains need fewer derivatives, and so suffer
        less from noise. The default is as few as pass the certificate.
    C : array_like, optional
        The measurement ``y = C x``, where `plant` is the transfer function from u to x.
    T : system, optional
        In place of `C`, the transfer function ``T(s) = C P(s)`` from u to y, from which C follows.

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
    if C is None and T is None:
        plant = as_plant(plant, "perfect_observer")
    else:
        plant, K = plant_from_state_transfer(plant, C, T)
    builder = _Builder(plant, K, kind)
    if (observer := builder.static()) is not None and observer.certificate:
        return observer
    builder.require_observable()
    observer = builder.with_chains(chains)
    if kind == "reduced" and chains is None and observer is not None and observer.certificate:
        observer = _with_fewest_chains(builder, observer)
    advice = "measure more outputs, so that fewer derivatives do, or use reduced_observer"
    advice = advice.capitalize() if chains is None else f"Allow more chains, {advice}"
    if observer is None:
        raise AccuracyError(
            f"the perfect observer would need more than {MAX_DEGREE} derivatives, or a coupling "
            f"too weak for double precision. {advice}"
        )
    require(observer.certificate, "The perfect observer", advice)
    return observer


def _with_fewest_chains(builder: "_Builder", best: PerfectObserver) -> PerfectObserver:
    """Find the fewest chains that pass: try the small counts in turn, and then bisect.

    Fewer chains may not use up the certificate's looser limit in the user's units.
    """
    failed, allowed = 0, max(SAFE_ERROR, best.certificate["own_units"].value)
    while failed + 1 < (passed := best.chains or 0):
        count = failed + 1 if failed < _TRIED_IN_TURN else (failed + passed) // 2
        observer = builder.with_chains(count)
        checks = None if observer is None else observer.certificate
        if observer is not None and checks and checks["own_units"].value <= allowed:
            best = observer
        else:
            failed = count
    return best


class _Builder:
    """The plant's slow part, scaled, and the observers that can be built on it."""

    def __init__(self, plant: Any, K: Array | None, kind: str) -> None:
        self.plant, self.K, self.kind = plant, K, kind
        self.system = plant if isinstance(plant, DescriptorSystem) else dss(plant)
        self.form = form = self.system._explicit()
        self.scale = s = state_scales(form.A, form.C)
        self.mix = orthonormal_outputs(form.C * s)
        self.A, self.B = form.A * s / s[:, None], form.B / s[:, None]
        self.C = self.mix @ (form.C * s)
        self.stair = staircase(self.A, self.C)

    def require_observable(self) -> None:
        if self.stair.dimension == len(self.A):
            return
        if not (found := descriptor_observability(self.system, None, None)).observable:
            require_clear_rank(self.stair, modes := found.unobservable_poles)
            raise NoObserverError(
                "there is no perfect observer: the plant is not observable, as no output sees the "
                f"mode at {format_poles(modes)}. {moved_states(self.system, modes)}Add a sensor "
                "that sees it; if it decays, reduced_observer gives an estimate that converges"
            )

    def static(self) -> PerfectObserver | None:
        """``x = C^+ (y - D u)``, for a singular plant whose C has full column rank."""
        plant, n, units = self.system, self.system.nstates, self.form.split.right
        if not plant.index or len(mix := orthonormal_outputs(plant.C * units)) < n:
            return None
        D = units[:, None] * (mix @ (plant.C * units)).T @ np.hstack([mix, -mix @ plant.D])
        held = Matrices(np.zeros((n, n)), np.eye(n), -D, np.eye(n), np.zeros(D.shape))
        return self._observer(held if self.kind == "full" else static(D), 0)

    def with_chains(self, count: int | None) -> PerfectObserver | None:
        """An observer of at most `count` chains: one that passes, or else the last one tried."""
        rest = self.stair.sizes[1:]
        most = rest[0] if rest else 0
        count = most if count is None else min(count, most)
        too_long = max(len(rest) * count, sum(rest)) > MAX_DEGREE * count
        if too_long or self.stair.dimension < len(self.A):
            return None
        schedules = [rest] if count == most else []
        if self.kind != "polynomial" and (count > 1 or count < most):
            schedules.append(())
        observer = None
        for schedule in schedules:
            if (found := grow_chains(self.A, self.C, count, schedule)) is not None:
                observer = self._observer(self._matrices(found), found.number)
                if observer.certificate:
                    break
        return observer

    def _matrices(self, found: Chains) -> Matrices:
        slow, T = chain_observer(self.A, self.B, found, self.kind == "full")
        slow = _in_plant_units(slow, T / self.scale @ self.form.S)
        joined = self._joined(slow, self._fast())
        if self.kind == "polynomial":
            return Matrices(*polynomial_realisation(substituted_form(*joined).D))
        return joined

    def _joined(self, slow: Matrices, fast: Matrices) -> Matrices:
        """The fast part of x comes from u, and what it leaves of y goes to the slow observer."""
        (p, m), n, r = self.system.shape, self.system.nstates, len(self.mix)
        first = side_by_side(static(np.eye(p + m)), fast)
        first = multiply(first, static(np.vstack([np.eye(p + m), np.eye(m, p + m, p)])))
        route = np.eye(r + m + n, p + m + n, p - r)  # from [y; u; fast x] to [C xi; u; fast x]
        route[:r] = self.mix @ np.hstack([np.eye(p), -self.system.D, -self.system.C])
        second = multiply(side_by_side(slow, static(np.eye(n))), multiply(static(route), first))
        return multiply(static(np.hstack([self.form.V * self.scale, np.eye(n)])), second)

    def _fast(self) -> Matrices:
        """A system from u to the fast part of x: the plant's own, unless a smaller one does."""
        split, k = self.form.split, len(self.A)
        small = Matrices(*polynomial_realisation(self.form.F))
        if self.kind == "polynomial" or (self.kind == "reduced" and len(small.A) <= len(split.N)):
            return small
        B2 = split.P[k:] @ self.system.B
        return Matrices(split.N, np.eye(len(B2)), B2, split.Z[:, k:], np.zeros(small.D.shape))

    def _observer(self, matrices: Matrices, chains: int) -> PerfectObserver:
        if self.K is not None:
            matrices = multiply(static(self.K), matrices)
        return PerfectObserver(
            **matrices._asdict(), plant=self.plant, functional=self.K, kind=self.kind, chains=chains
        )


def _in_plant_units(matrices: Matrices, T: Array) -> Matrices:
    """Scale each state ``z = T x`` so that its row of T peaks at 1, and each equation to match."""
    E, F, B, C, D = matrices
    if not len(E):
        return matrices
    peaks = T[np.arange(len(T)), np.abs(T).argmax(axis=1)]
    E, F = E * peaks, F * peaks
    leads = np.where(E.any(axis=1), E.sum(axis=1), F.sum(axis=1))[:, None]
    return Matrices(E / leads, F / leads, B / leads, C * peaks, D)
