"""A fractional observer over recorded data, with its memory kept from piece to piece."""

import numpy as np

from obstoolbox.families.fractional.error_dynamics import error_dynamics
from obstoolbox.families.fractional.kernel import FractionalKernel, as_memory
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, numerical_rank
from obstoolbox.observers.error_growth import ErrorDynamics
from obstoolbox.systems.arguments import as_count
from obstoolbox.systems.statespace import period_of


class FractionalRunner:
    """A missing measurement is replaced by its prediction, so that it corrects nothing."""

    def __init__(
        self, observer: FractionalSystem, plant: FractionalSystem, state: Array, memory: int | None
    ) -> None:
        memory = None if memory is None else as_count(memory, "memory", 1)
        self._kernel = FractionalKernel(
            observer.E, observer.A, observer.B, observer.alpha, state, memory
        )
        self._alpha, self._memory = observer.alpha, as_memory(memory, observer.nstates)
        self._period, self._states = period_of(observer), plant.nstates
        self._C, self._labels = plant.C @ observer.C, plant.output_labels
        # The predicted outputs are C free() + direct [y; u].
        self._direct = self._C @ self._kernel.direct
        self._direct[:, plant.noutputs :] += plant.D

    def error_dynamics(self) -> ErrorDynamics:
        return error_dynamics(self._kernel._rule, self._alpha, self._memory, self._C, self._period)

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        missing = np.isnan(y)
        gaps = np.flatnonzero(missing.any(axis=0)).tolist()
        signals = np.vstack([np.where(missing, 0.0, y), u])
        # Every pattern of gaps is solved first, so that a refusal leaves the observer as it was.
        patterns, first, kinds = np.unique(
            missing[:, gaps].T, axis=0, return_index=True, return_inverse=True
        )
        fills = [self._fill(lost, time[gaps[k]]) for lost, k in zip(patterns, first, strict=True)]

        estimates, done = np.empty((self._C.shape[1], len(time))), 0
        for k, kind in zip(gaps, kinds.ravel(), strict=True):
            estimates[:, done:k] = self._kernel.advance(signals[:, done:k])
            sample, lost = signals[:, k], np.flatnonzero(missing[:, k])
            with np.errstate(over="ignore", invalid="ignore"):
                predicted = self._C[lost] @ self._kernel.free() + self._direct[lost] @ sample
                sample[lost] = fills[kind] @ predicted
            estimates[:, k], done = self._kernel.step(sample), k + 1
        estimates[:, done:] = self._kernel.advance(signals[:, done:])
        return estimates[: self._states]

    def _fill(self, missing: Array, time: float) -> Array:
        """With a singular E the estimate, and so the prediction, holds the measurement itself."""
        lost = np.flatnonzero(missing)
        loop = np.eye(len(lost)) - self._direct[np.ix_(lost, lost)]
        if numerical_rank(scaled_matrix(loop)[0], 1.0, RESIDUAL_LIMIT) < len(lost):
            names = ", ".join(self._labels[i] for i in lost)
            raise ValueError(
                f"{names} is missing at time {time:g} from the start of the record and cannot be "
                "predicted: in this plant it depends on future inputs. Fill the gap first"
            )
        return np.linalg.inv(loop)
