"""What exported code computes at each sample, as matrices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.linear.gaps import feedthrough
from obstoolbox.simulation.solvers.discretisation import discretise
from obstoolbox.systems.arguments import as_count, as_number
from obstoolbox.systems.conversion import kind_of

#: A Runge-Kutta step in fastest time constants: the default, and about where it turns unstable.
_ACCURATE_STEP, _STABLE_STEP = 0.25, 2.5
_MOST_SUBSTEPS = 1000


@dataclass(frozen=True)
class SampledModel:
    """``z[k+1] = A z[k] + B s[k] + B1 s[k+1] + G g``, ``estimate = C z + D s``, with s = [y; u].

    With `substeps`, A, B and G are instead those of the differential equation, and over a sample
    s moves from ``s[k]`` by ``ramp @ (s[k+1] - s[k])``; `ramp` is None for the identity.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | None  # None where it is unspecified
    B1: Array | None = None
    G: Array | None = None
    substeps: int = 0
    ramp: Array | None = None
    note: str = ""

    def matrices(self) -> dict[str, Array]:
        """Those that take part, by name."""
        named = {key: getattr(self, key) for key in ("A", "B", "B1", "C", "D", "G", "ramp")}
        return {key: M for key, M in named.items() if M is not None}


def sampled_model(
    design: Any, dt: Any, hold_inputs: bool, substeps: Any, bandwidth: Any
) -> SampledModel:
    """The model of a design, from the arguments of `export_c`."""
    system, note = _causal(design, bandwidth)
    period = _period(system, dt)
    G = design.G if kind_of(design) == "lipschitz" else None
    if substeps is not None and (design.dt or G is None):
        raise ValueError("substeps applies only to a continuous Lipschitz observer")
    A, B, C, D = system.A, system.B, system.C, system.D
    if design.dt or not len(A):
        return SampledModel(A, B, C, D, period, G=G, note=note)
    assert period is not None
    ramp = np.eye(design.ninputs)
    if hold_inputs:  # u is constant, and it is y - D u that is linear.
        p = design.plant.noutputs
        ramp[:p, p:], ramp[p:] = -feedthrough(design), 0
    note += f"Between samples, y is linear and u is {'constant' if hold_inputs else 'linear'}."
    if G is None:
        Phi, B0, B1 = discretise(A, B, period)
        return SampledModel(Phi, B0 + B1 - B1 @ ramp, C, D, period, B1 @ ramp, note=note)
    count = _substeps(design, period, substeps)
    note += f" Runge-Kutta steps a sample: {count}."
    return SampledModel(A, B, C, D, period, None, G, count, ramp if hold_inputs else None, note)


def _causal(design: Any, bandwidth: Any) -> tuple[Any, str]:
    """The system that the code runs, and how it departs from the design."""
    kind = kind_of(design)
    if kind == "fractional":
        raise TypeError(
            "export_c cannot write a fractional observer, which remembers every sample and so "
            "cannot run in fixed memory; export_mat writes its matrices"
        )
    if kind != "descriptor":
        if bandwidth is not None:
            raise ValueError("bandwidth applies only to a perfect observer")
        return design, ""
    system = design.realizable(bandwidth)
    if bandwidth is not None:
        return system, f"An approximation: x behind a low-pass filter at {bandwidth:g} rad/s. "
    return system, f"The estimate at sample k is x[k - {design.delay}]." if design.delay else ""


def _period(design: Any, dt: Any) -> float | None:
    if dt is None:
        if not design.dt and design.nstates:
            raise ValueError("the observer is continuous, so export_c needs the sample time dt")
        return None if design.dt is True else design.dt or None
    period = as_number(dt, "dt", positive=True)
    if design.dt and design.dt is not True and not math.isclose(period, design.dt, rel_tol=1e-9):
        raise ValueError(
            f"dt is {period:g}, but the observer was designed for {design.dt:g}; design it "
            "again on the plant sampled at the new rate"
        )
    return period


def _substeps(design: Any, period: float, substeps: Any) -> int:
    """Judged on the linear part, and with the steepest slope of either sign in the place of g."""
    gamma = design.gamma if design.plant.gamma is None else design.plant.gamma
    slope = design.G @ np.eye(design.G.shape[1], len(design.H)) @ design.H
    slope *= gamma if gamma < 1e100 else 0
    rates = [np.abs(np.linalg.eigvals(design.A + sign * slope)).max() for sign in (0, 1, -1)]
    if substeps is not None:
        least = math.ceil(period * rates[0] / _STABLE_STEP)
        if as_count(substeps, "substeps", 1) < least:
            raise ValueError(
                f"the integration would be unstable with substeps={substeps}; the observer's "
                f"fastest pole needs at least {least}"
            )
        return int(substeps)
    count = max(math.ceil(period * max(rates) / _ACCURATE_STEP), 1)
    if count > _MOST_SUBSTEPS:
        raise ValueError(
            f"the observer is too fast for dt={period:g}: it would take {count} Runge-Kutta steps "
            "a sample. Sample faster, design for the plant's own gamma, or set substeps"
        )
    return count
