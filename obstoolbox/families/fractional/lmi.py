"""Gains for fractional plants by LMIs: those that prove stability, and the published one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obstoolbox.design.regions import PoleRegion
from obstoolbox.families.fractional.default_gains import ObservablePart, memory_loop
from obstoolbox.families.fractional.problem import FractionalProblem
from obstoolbox.families.fractional.stability import largest_disc
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.linalg.lmi import Shape, solve_lmi
from obstoolbox.linalg.scaling import row_scales, state_scales
from obstoolbox.linalg.tolerances import Array

#: From P, ``W = P (A - L C)`` and any multipliers to matrices that must be positive definite.
Condition = Callable[..., list[Array]]


class Proof(NamedTuple):
    """A gain of the plant, its Lyapunov matrix in the plant's states, and what that proves."""

    gain: Array
    lyapunov: Array
    region: PoleRegion


@dataclass(frozen=True)
class Options:
    """What the caller asks of an LMI design."""

    region: PoleRegion | None
    diagonal: bool
    nonnegative: bool
    solver: str | None

    def __str__(self) -> str:
        asked = {
            f"poles in {self.region}": self.region is not None,
            "a diagonal P": self.diagonal,
            "no negative entry": self.nonnegative,
        }
        return " and ".join(text for text, wanted in asked.items() if wanted)

    def gain(
        self, A: Array, C: Array, condition: Condition, multipliers: int = 0
    ) -> tuple[Array, Array] | None:
        """``L = P^-1 Y`` and P that meet `condition` and these options. Signs need a diagonal P."""
        n, p = C.T.shape
        diagonal = self.diagonal or self.nonnegative
        if not n:
            return np.zeros((n, p)), np.zeros((0, 0))

        def constraints(P: Array, Y: Array, **more: Array) -> list[Array]:
            P = np.diag(P) if diagonal else P
            W = P @ A - Y @ C
            matrices = [P, *condition(P, W, **more)]
            matrices += self.region._inequalities(P, W) if self.region else []
            return [*matrices, *(Y.ravel() if self.nonnegative else [])]

        unknowns: dict[str, Shape] = {"P": (n,) if diagonal else n, "Y": (n, p)}
        if multipliers:
            unknowns["scales"] = (multipliers,)
        found = solve_lmi(unknowns, constraints, solver=self.solver)
        if found is None:
            return None
        P, Y = found["P"], found["Y"]
        return (Y / P[:, None], np.diag(P)) if diagonal else (np.linalg.solve(P, Y), P)


def lmi_gains(
    problem: FractionalProblem, part: ObservablePart | None, options: Options
) -> Iterator[Proof]:
    """Gains that meet the options, those that the LMI proves stable first."""
    slow, alpha = problem.slow, problem.order
    A, C, lift = slow.A, slow.C, lambda L: problem.causal + slow.spread @ L
    rows, asked = slow.rows @ problem.from_plant, options.region
    if part is not None and not (options.diagonal or options.nonnegative):
        A, C, lift, rows = part.A, part.C, part.lift, part.basis.T @ rows
    conditions: list[tuple[Condition, int, PoleRegion]] = []
    if alpha is None:
        condition, multipliers = _small_gain(problem)
        conditions.append((condition, multipliers, PoleRegion.disc(1)))
    else:
        inner = _inner_regions(alpha, asked)
        conditions += [(one._inequalities, 0, one & (asked or one)) for one in inner]
    if asked is not None and not options.diagonal:
        proven = PoleRegion.disc(1) if alpha is None else asked
        conditions.append((lambda P, W: [], 0, proven))  # the certificate alone decides
    for condition, multipliers, region in conditions:
        if (found := options.gain(A, C, condition, multipliers)) is not None:
            L, P = found
            yield Proof(problem.plant_gain(lift(L)), rows.T @ P @ rows, region)


def _inner_regions(alpha: float, region: PoleRegion | None) -> list[PoleRegion]:
    """Convex parts of the stability region: discs, and a sector."""
    left, right = (-np.inf, np.inf) if region is None else region._interval()
    middle = (max(left, -(2**alpha)) + min(right, 0)) / 2
    centers = dict.fromkeys([-(2 ** (alpha - 1)) if alpha <= 1 else -alpha, middle])
    inner = [
        PoleRegion.disc(radius, center=center)
        for center in centers
        if (radius := largest_disc(alpha, center)) > 0
    ]
    # The curve is at 2^(alpha/2) from 0 in the direction below, and further away to the left of it.
    damping = np.sin(alpha * np.pi / 4)
    inner.append(PoleRegion.cone(damping) & PoleRegion.disc(2 ** (alpha / 2)))
    return inner


def _small_gain(problem: FractionalProblem) -> tuple[Condition, int]:
    """The bounded real lemma for the memory, with a multiplier for each state."""
    F, G, H = memory_loop(problem)
    shift, zero = F - problem.slow.A, np.zeros(G.shape)

    def condition(P: Array, W: Array, scales: Array) -> list[Array]:
        W = W + P @ shift
        top = [P - H.T * scales @ H, zero, W.T]
        return [np.block([top, [zero.T, np.diag(scales), G.T @ P], [W, P @ G, P]])]

    return condition, len(H)


def schur_gain(plant: FractionalSystem, options: Options) -> Proof | None:
    """The published design: make ``A + diag(alpha) - L C`` Schur, ignoring E and the memory."""
    s = state_scales(plant.A, plant.C)
    A, outputs = plant.A * s / s[:, None], row_scales(plant.C * s)
    C, disc = outputs[:, None] * plant.C * s, PoleRegion.disc(1)
    found = options.gain(A, C, lambda P, W: disc._inequalities(P, W + P * plant.alpha))
    if found is None:
        return None
    L, P = found
    return Proof(s[:, None] * L * outputs, P / s / s[:, None], disc)
