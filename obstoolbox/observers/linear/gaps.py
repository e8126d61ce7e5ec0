"""The steps of a linear observer whose measurements may be missing.

A missing measurement is replaced by the observer's prediction of it, so that its innovation is
zero. In continuous time a measurement is followed over a step only if it is there at both ends.
One that is there at the start alone acts through its innovation at that sample, held over the
step.
"""

from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.linear.protocol import LinearDesign
from obstoolbox.observers.outputs import feedthrough
from obstoolbox.observers.sampled import PERIOD_TOLERANCE
from obstoolbox.signals.grids import even_step, resolution
from obstoolbox.simulation.solvers.discretisation import Discretiser
from obstoolbox.systems.plant import model_of

#: The most numbers kept for when a pattern of gaps comes again, and the overhead of one model.
_CACHE_SIZE, _OVERHEAD = 2_000_000, 1000


def output_predictor(observer: LinearDesign) -> tuple[Array, Array]:
    """The matrix that predicts y from ``[state, y, u]``, and for which outputs it can."""
    plant, (n, width) = observer.plant, observer.B.shape
    p = plant.noutputs
    predictor, able = np.zeros((p, n + width)), np.zeros(p, dtype=bool)
    if observer.gain is None:
        return predictor, able
    C, D, able = plant.C, feedthrough(observer), ~able
    if model_of(plant).is_implicit:
        # The state follows T x, where x = V xi + F u. An output that holds u' has no prediction.
        form, T = plant._explicit(), observer.transform
        if len(form.A) != n:
            return predictor, ~able
        C = np.linalg.solve((T @ form.V).T, form.C.T).T
        D, able = D - C @ T @ form.F[0], ~form.D[1:].any(axis=(0, 2))
    predictor[:, :n], predictor[:, n + p :] = C, D
    return predictor, able


class GapModels:
    """``z' = A z + B s`` for each pattern of missing entries in ``s = [y, u]``."""

    def __init__(self, A: Array, B: Array, predictor: Array, period: float, held: Array) -> None:
        self._A, self._B, self._predictor = A, B, predictor
        self._period, self._held = period, held
        self._known: dict[bytes, _Model] = {}

    def filled(self, states: Array, signals: Array) -> Array:
        """The signals with predictions in place of the missing ones."""
        missing = np.isnan(signals)
        if not missing.any():
            return signals
        signals, p = np.where(missing, 0.0, signals), len(self._predictor)
        predicted = self._predictor @ np.concatenate([states, signals])
        signals[:p] = np.where(missing[:p], predicted, signals[:p])
        return signals

    def steps(self, time: Array, signals: Array) -> tuple[list[Array], Array]:
        """For each step, Phi and w in ``z[k+1] = Phi z[k] + w``."""
        missing, p = np.isnan(signals), len(self._predictor)
        signals = np.where(missing, 0.0, signals).T
        lengths = time[1:] - time[:-1]
        even = self._period or even_step(time)
        transitions: list[Any] = [None] * len(lengths)
        forced = np.empty((len(lengths), len(self._A)))
        ends = missing[:p, :-1], missing[:p, :-1] if self._period else missing[:p, 1:]
        for group in _groups(*ends):
            before, after = (end[:, group[0]] for end in ends)
            steps = np.array([even]) if even else lengths[group]
            Phi, B0, B1 = self._matrices(before, after, steps, resolution(time))
            forced[group] = _apply(B0, signals[group]) + _apply(B1, signals[group + 1])
            for k, matrix in zip(
                group.tolist(), [Phi[0]] * len(group) if even else Phi, strict=True
            ):
                transitions[k] = matrix
        return transitions, forced

    def _matrices(
        self, before: Array, after: Array, steps: Array, slack: float
    ) -> tuple[Array, Array, Array]:
        """Phi, B0 and B1 for steps with these measurements missing at their two ends."""
        Phi, B0, B1 = self._model(before | after).matrices(steps, slack)
        if (ending := after & ~before).any():
            n, lone = len(self._A), np.flatnonzero(ending)
            _, start, end = self._model(before).matrices(steps, slack)
            innovation = np.eye(self._predictor.shape[1])[n + lone] - self._predictor[lone]
            correction = (start + end)[:, :, lone] @ innovation
            Phi, B0 = Phi + correction[:, :, :n], B0 + correction[:, :, n:]
        return Phi, B0 + B1 * self._held, B1 * ~self._held

    def _model(self, missing: Array) -> "_Model":
        key = missing.tobytes()
        if key not in self._known:
            if len(self._known) * (self._A.size + self._B.size + _OVERHEAD) > _CACHE_SIZE:
                self._known.clear()
            n, lost = len(self._A), np.flatnonzero(missing)
            bridge = self._B[:, lost] @ self._predictor[lost]
            B = self._B + bridge[:, n:]
            B[:, lost] = 0
            self._known[key] = _Model(self._A + bridge[:, :n], B, self._period)
        return self._known[key]


class _Model:
    def __init__(self, A: Array, B: Array, period: float) -> None:
        self._discretiser = None if period else Discretiser(A, B)
        self._step, self._kept = np.inf, (A[None], B[None], np.zeros_like(B[None]))

    def matrices(self, steps: Array, slack: float) -> tuple[Array, Array, Array]:
        """Phi, B0 and B1 for each step. One within `slack` of the last is taken to be the same."""
        if self._discretiser is not None:
            if len(steps) > 1:
                return self._discretiser(steps)
            if abs(steps[0] - self._step) > min(slack, PERIOD_TOLERANCE * steps[0]):
                self._step, self._kept = steps[0], self._discretiser(steps)
        return self._kept


def _groups(before: Array, after: Array) -> list[Array]:
    """The numbers of the steps, gathered by their pattern of missing measurements."""
    if not (before.any() or after.any()):
        return [np.arange(before.shape[1])]
    codes = np.packbits(np.concatenate([before, after]), axis=0)
    order = np.lexsort(codes)
    return np.split(order, np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1)


def _apply(matrices: Array, rows: Array) -> Array:
    """Each matrix, or the only one, times its row."""
    return rows @ matrices[0].T if len(matrices) == 1 else np.einsum("kij,kj->ki", matrices, rows)
