"""An explicit Runge-Kutta method, for the systems on which LSODA is at its worst.

LSODA takes a lightly damped mode for stiffness, and its stiff method then needs many short steps.
On hundreds of states it also spends its time factoring Jacobians. Dormand and Prince's method of
order 8 does neither, but is only fit for a system that is not truly stiff.
"""

from collections.abc import Callable

import numpy as np
import scipy.integrate

from obstoolbox.linalg.tolerances import Array

#: A function of the state and the time.
Field = Callable[[Array, float], Array]

#: A mode rings if its damping ratio is under this, and it falls by no more than exp(-_LASTING).
_DAMPING, _LASTING = 0.3, 300
#: The system is stiff if its fastest mode is so many times faster than any that rings.
_STIFF = 20
#: From so many states on, a few dozen explicit steps cost less than one implicit step.
_LARGE = 100
#: More steps a radian of the fastest mode than this show that the system has changed its nature.
_PACE = 50
#: A mode that turns by fewer radians between samples does not slow LSODA down.
_LEAST_TURN = 0.1


class DormandPrince:
    """SciPy's DOP853, on a system whose fastest mode has this `speed`."""

    def __init__(self, speed: float) -> None:
        self._speed, self._step = speed, 1 / speed

    def run(self, f: Field, x: Array, time: Array, rtol: float, atol: Array) -> Array | None:
        """The solution of ``x' = f(x, t)`` at these times; None if it takes too many steps."""
        states = np.tile(x, (len(time), 1))
        for k, length in enumerate(np.diff(time).tolist()):
            solver = scipy.integrate.DOP853(
                lambda t, x: f(x, t), time[k], states[k], time[k + 1],
                first_step=min(self._step, length), rtol=rtol, atol=atol,
            )  # fmt: skip
            self._step = 0.0
            for _ in range(int(_PACE * (self._speed * length + 4))):
                if solver.status != "running" or solver.step() is not None:
                    break
                self._step = max(self._step, solver.step_size, solver.h_abs)
            if solver.status != "finished":
                return None
            states[k + 1] = solver.y
        return states


def explicit_method(jacobian: Array, interval: float, span: float) -> DormandPrince | None:
    """The method, if it suits a run of length `span` that must stop once an `interval`."""
    if not np.isfinite(jacobian).all():
        return None
    poles = np.linalg.eigvals(jacobian)
    sizes, rates = np.abs(poles), np.abs(poles.real)
    ringing = sizes[(rates < _DAMPING * sizes) & (rates * span < _LASTING)].max(initial=0)
    speed = float(sizes.max(initial=1 / span))
    rings = ringing * interval > _LEAST_TURN and speed < _STIFF * ringing
    large = len(poles) >= _LARGE and speed * interval < _STIFF
    return DormandPrince(speed) if rings or large else None
