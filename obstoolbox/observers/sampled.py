"""What exported code computes at each sample, as matrices."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.outputs import feedthrough
from obstoolbox.simulation.solvers.discretisation import discretise
from obstoolbox.systems.arguments import as_number
from obstoolbox.systems.nonlinear.graph import Node
from obstoolbox.systems.nonlinear.tracing import Traced

#: Sample times that differ by less than this share are one number, written in two ways.
PERIOD_TOLERANCE = 1e-9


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
    transform: Array | None  # z follows transform @ x; None where z is filtered copies of s
    note: str = ""
    B1: Array | None = None
    G: Array | None = None
    substeps: int = 0
    ramp: Array | None = None
    g: Traced | None = None  # of z, and of all of u

    def matrices(self) -> dict[str, Array]:
        """Those that take part, by name."""
        named = {key: getattr(self, key) for key in ("A", "B", "B1", "C", "D", "G", "ramp")}
        return {key: M for key, M in named.items() if M is not None}

    def discretised(self) -> "SampledModel":
        """A linear model with its differential equation, if any, solved exactly over a sample."""
        if not (self.substeps and self.dt):
            return self
        A, B0, B1 = discretise(self.A, self.B, self.dt)
        late = B1 if self.ramp is None else B1 @ self.ramp
        return replace(self, A=A, B=B0 + B1 - late, B1=late, substeps=0, ramp=None)


@dataclass(frozen=True)
class TracedStep:
    """``z' = values[:n]`` and the predicted outputs ``values[n:]``, in t, x = z and u = [y; u]."""

    values: list[Node]
    dt: float | None
    substeps: int  # 0 in discrete time
    held: bool  # whether the inputs are constant between samples
    timed: bool  # whether the values depend on t
    slowest: float  # the least share by which the error falls in one step
    note: str


def sampled_model(
    design: Any, system: Any, transform: Array | None, dt: Any, hold_inputs: bool, note: str = ""
) -> SampledModel:
    """The matrices of `system`, which runs `design`. A continuous one gets one substep."""
    period = export_period(system, dt)
    model = SampledModel(system.A, system.B, system.C, system.D, period, transform, note)
    if system.dt or not system.nstates:
        return model
    ramp, p = np.eye(design.ninputs), design.plant.noutputs
    ramp[:p, p:], ramp[p:] = -feedthrough(design), 0  # u is held, and y - D u is linear
    note += f"Between samples, y is linear and u is {'constant' if hold_inputs else 'linear'}."
    return replace(model, note=note, substeps=1, ramp=ramp if hold_inputs else None)


def as_period(dt: Any, system: Any) -> Any:
    """The time base of an observer that samples `system` every `dt`; without one, the system's."""
    if dt is None:
        return system.dt or 0
    period = as_number(dt, "dt", positive=True)
    if system.dt is True or not system.dt:
        return period
    if not math.isclose(period, system.dt, rel_tol=PERIOD_TOLERANCE):
        raise ValueError(f"dt is {period:g}, but the period is already {system.dt:g}")
    return system.dt


def export_period(system: Any, dt: Any) -> float | None:
    """The sample time of exported code, from the user's `dt`; None where it is unspecified."""
    own = None if system.dt is True else system.dt or None
    if dt is None:
        if not system.dt and system.nstates:
            raise ValueError("the observer is continuous, so export_c needs the sample time dt")
        return own
    period = as_number(dt, "dt", positive=True)
    if own and not math.isclose(period, own, rel_tol=PERIOD_TOLERANCE):
        raise ValueError(
            f"dt is {period:g}, but the observer was designed for {own:g}; design it "
            "again on the plant sampled at the new rate"
        )
    return period
