"""Gauss-Newton over the states of a window, each step a `subproblem` with the bounds in it.

Every state is an unknown, as in multiple shooting, so the plant is only ever started within the
bounds. Steps are measured in the states' standard deviations, so units do not matter. The cost has
no value off the model's trajectories where Q is singular, so a step is judged by the step that
would follow it: if that points back, the first went too far.
"""

from typing import NamedTuple

import numpy as np

from obstoolbox.families.horizon.linearisation import Lineariser, ModelError, Sample, Step
from obstoolbox.families.horizon.subproblem import Solution, solve
from obstoolbox.families.kalman.recursion import Belief
from obstoolbox.linalg.tolerances import Array

#: A state counts as at least this uncertain, relative to its size: rounding is not far below.
_KNOWN = 1e-7
#: The scale of a state that is known to be exactly 0. It is nothing in any units, and has a square.
_NOTHING = 1e-100
#: A step went too far if the next would undo more than this share of the full one.
_OVERSHOOT = 0.5
#: At a kink of the model every step overshoots. The search ends there once it moves by under so
#: many times tol, and so many standard deviations. It has succeeded if the full step is under one.
_LOOSER, _STALLED = 100, 1e-3


class Limits(NamedTuple):
    """When the search ends."""

    tol: float
    max_iterations: int
    linear: bool  # then the first step is exact


def scale_of(std: Array, states: Array) -> Array:
    """Standard deviations to divide by."""
    return std + _KNOWN * np.abs(states).max(axis=0) + _NOTHING


def optimise(
    model: Lineariser,
    limits: Limits,
    arrival: Belief,
    samples: tuple[Sample, ...],
    steps: tuple[Step, ...],
    states: Array,
    scale: Array,
) -> Solution:
    """The most likely states near a first guess, from the belief before the first sample."""
    y = np.array([sample.y for sample in samples])

    def solved(about: Array, scale: Array) -> Solution:
        affine = model.transitions(steps, about, scale), model.observations(samples, about, scale)
        return solve(model, arrival, y, *affine)

    found, share = solved(states, scale), 1.0
    if limits.linear:
        return found
    undefined: Exception | None = None  # what keeps the steps short, if it is not overshoot
    for iteration in range(limits.max_iterations, 0, -1):
        std = np.sqrt(np.einsum("kii->ki", found.covariance))
        units = scale_of(std, np.vstack([states, found.states]))
        step = (found.states - states) / units
        if (length := np.abs(step).max()) <= limits.tol:
            return found
        if share >= _OVERSHOOT:
            undefined = None
        elif share * length < min(_LOOSER * limits.tol, _STALLED):
            if length < 1 and not undefined:
                return _at(states, found)
            break
        if iteration == 1:
            break
        trial = states + share * (found.states - states)
        try:
            following = solved(trial, units[-1])
        except (ModelError, OverflowError) as error:
            share, undefined = share / 4, error
            continue
        left = np.vdot((following.states - trial) / units, step) / np.vdot(step, step)
        # The secant's guess of the share after which nothing would be left.
        best = min(share / (1 - left), 1.0) if left < 1 else 1.0
        if left < -_OVERSHOOT:
            share, undefined = max(min(best, share / 2), share / 10), None
        else:
            states, found, share = trial, following, min(best, 2 * share)
    if undefined:
        raise undefined
    failure = f"the search ended with a step of {length:.2g} standard deviations still to go"
    return found._replace(failure=found.failure or failure)


def _at(states: Array, found: Solution) -> Solution:
    mean = np.concatenate([states[-1], found.last.mean[states.shape[1] :]])
    return found._replace(states=states, last=found.last._replace(mean=mean))
