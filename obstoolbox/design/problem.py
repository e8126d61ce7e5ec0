"""The standard problem that every ordinary linear design solves.

Feedthrough, units, dependent outputs, a singular E and unknown inputs are all removed on the way
in and put back on the way out, so a design method sees only ``(A, B, C, K)``.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from obstoolbox.design.descriptor import descriptor_matrices
from obstoolbox.linalg.excitation import design_scale
from obstoolbox.linalg.scaling import orthonormal_outputs
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

Result = TypeVar("Result", bound=LinearObserver)


class Solution(NamedTuple):
    """``z' = F z + T B s + H eta``, ``w = L z + M eta``, where z converges to ``T xi``."""

    F: Array
    H: Array
    L: Array
    M: Array
    T: Array

    def scaled(self, s: Array) -> "Solution":
        """The same observer in the states ``z / s``."""
        F, H, L, M, T = self
        return Solution(F * s / s[:, None], H / s[:, None], L * s, M, T / s[:, None])


@dataclass(frozen=True)
class Problem:
    """Estimate ``K xi`` in ``xi' = A xi + B s``, ``eta = C xi``, from ``s = [y; known u]``.

    The measurement is ``eta = measurement @ s``, and what the user asked for is
    ``K xi + feedthrough @ s``. In free motion ``xi = state_map @ x``. A term w added to the
    plant's state equation adds ``noise_map @ w`` to ``xi'``. In a `filtered` problem (see
    `standard_problem`), `measurement` may have further columns, for the derivative of u.
    """

    plant: Any
    functional: Array | None  # the user's K; None for the state
    known_inputs: tuple[int, ...]
    A: Array
    B: Array
    C: Array
    K: Array
    measurement: Array
    feedthrough: Array
    state_map: Array
    noise_map: Array
    unknown: Array | None = None  # see LinearObserver
    noise_feedthrough: Array | None = None  # what w adds to eta at once; None for 0
    #: The relative error of matrices that were derived from the plant's, and are not its own.
    rounding: float = 0.0
    #: The sizes of the states in which that error is alike for all entries; None for 1.
    rounding_units: Array | None = None

    @property
    def period(self) -> float:
        """The sample time; 0 in continuous time."""
        return period_of(self.plant)

    @property
    def discrete(self) -> bool:
        return self.period > 0

    def in_basis(self, to_new: Array, to_old: Array) -> "Problem":
        """The problem in ``to_new @ xi``, where ``to_new @ to_old`` is the identity.

        With fewer new states than old, the kernel of `to_new` must be invariant under A and
        unseen by C and K.
        """
        return replace(
            self,
            A=to_new @ self.A @ to_old,
            B=to_new @ self.B,
            C=self.C @ to_old,
            K=self.K @ to_old,
            state_map=to_new @ self.state_map,
            noise_map=to_new @ self.noise_map,
        )

    def in_units(self, scale: Array) -> "Problem":
        """The problem in ``xi / scale``. That magnifies the `rounding` in some of its entries."""
        ratios = scale if self.rounding_units is None else scale / self.rounding_units
        spread = ratios.max() / ratios.min() if len(ratios) else 1.0
        scaled = self.in_basis(np.diag(1 / scale), np.diag(scale))
        return replace(scaled, rounding=self.rounding * spread, rounding_units=None)

    def with_outputs(self, mix: Array) -> "Problem":
        """The problem with the measurement ``mix @ eta``."""
        noise = None if self.noise_feedthrough is None else mix @ self.noise_feedthrough
        return replace(
            self, C=mix @ self.C, measurement=mix @ self.measurement, noise_feedthrough=noise
        )

    def with_injection(self, L: Array, M: Array) -> "Problem":
        """The same problem with ``L eta`` and ``M eta`` moved from the state's terms to s."""
        B, D = self.B + L @ self.measurement, self.feedthrough + M @ self.measurement
        return replace(self, A=self.A - L @ self.C, B=B, K=self.K - M @ self.C, feedthrough=D)

    def scaled(self, speed_factor: float = 1.0, scaling_rate: float = 0.0) -> "Problem":
        """The problem in states scaled by `design_scale`, with a C of orthonormal rows."""
        K = None if self.functional is None else self.K
        scale = design_scale(self.A, self.B, self.C, K, self.discrete, speed_factor, scaling_rate)
        scaled = self.in_units(scale)
        return scaled.with_outputs(orthonormal_outputs(scaled.C))

    balanced = scaled  # its released name

    def input_matrices(self, solution: Solution) -> tuple[Array, Array]:
        """The observer's B and D, from s. A derivative of u is removed by a shift of its state."""
        F, H, L, M, T = solution
        of_s, of_derivative = np.split(self.measurement, [self.B.shape[1]], axis=1)
        B, D = T @ self.B + H @ of_s, M @ of_s + self.feedthrough
        if not of_derivative.size:
            return B, D
        if M.any():
            raise ValueError("a filtered design cannot pass a measurement to its estimate")
        shift = np.pad(H @ of_derivative, ((0, 0), (self.plant.noutputs, 0)))
        return B + F @ shift, D + L @ shift

    def observer(self, solution: Solution, cls: type[Result], **details: Any) -> Result:
        """The observer of the user's plant, with its certificate, which may have failed.

        `details` go to the constructor of `cls`. Pass the certificate to `require`.
        """
        B, D = self.input_matrices(solution)
        return cls(
            A=solution.F,
            B=B,
            C=solution.L,
            D=D,
            plant=self.plant,
            functional=self.functional,
            transform=solution.T @ self.state_map,
            known_inputs=self.known_inputs,
            unknown=self.unknown,
            **details,
        )


def standard_problem(
    plant: Any, K: Array | None = None, filtered: bool = False, every_output: bool = False
) -> Problem:
    """The problem of an ordinary or a descriptor plant that has passed `as_plant`.

    `filtered` promises a solution with M = 0, which can absorb a derivative of u in y. Outputs
    with derivatives are left out where the state is observable without them, unless there is a K
    or `every_output` is set: they may still lower the order, or reveal an unknown input.
    """
    if not plant.noutputs:
        raise ValueError("the plant has no outputs, so there is nothing to observe it by")
    n, m, p = plant.nstates, plant.ninputs, plant.noutputs
    if model_of(plant).is_implicit:
        matrices = descriptor_matrices(plant, K, filtered, every_output or K is not None)
        return Problem(plant, K, tuple(range(m)), **matrices)
    target = np.eye(n) if K is None else K
    return Problem(
        plant=plant,
        functional=K,
        known_inputs=tuple(range(m)),
        A=plant.A,
        B=np.hstack([np.zeros((n, p)), plant.B]),
        C=plant.C,
        K=target,
        measurement=np.hstack([np.eye(p), -plant.D]),
        feedthrough=np.zeros((len(target), p + m)),
        state_map=np.eye(n),
        noise_map=np.eye(n),
    )
