"""The bases of systems that have more than A, B, C and D, and so are no `control.StateSpace`.

This is the one file that looks at its callers' frames, since python-control offers no other hook.
"""

import sys
from typing import Any, ClassVar

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array


class Guarded:
    """Keeps A from python-control, which would take A, B, C and D for the whole system."""

    _objection: ClassVar[str]

    @property
    def A(self) -> Array:
        # control.balred and control.hinfsyn take A, B, C and D from any object, and drop the rest.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("control."):
            raise TypeError(self._objection)
        return self._A

    @A.setter
    def A(self, value: Array) -> None:
        self._A = value


class GuardedLTI(Guarded, ct.LTI):
    """Makes python-control fail, with `_objection`, where it would take it for a state space."""

    def __init__(self, dt: Any, names: dict[str, Any]) -> None:
        """Label the signals and states, once the matrices are set."""
        sizes = {"inputs": self.B.shape[1], "outputs": len(self.C), "states": len(self.A)}
        given = {key: value for key, value in names.items() if value is not None}
        super().__init__(dt=dt, **{**sizes, **given})
        for key, size in sizes.items():
            if (found := len(getattr(self, f"{key[:-1]}_labels"))) != size:
                raise ValueError(f"{key} must hold {size} different names; got {found}")

    def __call__(self, x: Any, squeeze: bool | None = None, warn_infinite: bool = True) -> Any:
        """The transfer function at one point or several, shaped as by `control.StateSpace`."""
        points = np.atleast_1d(x).astype(complex)
        if points.ndim > 1:
            raise ValueError(f"x must be a number or a 1-D array; got shape {points.shape}")
        values = np.moveaxis(self._values(points, warn_infinite), 0, -1)
        return ct.lti._process_frequency_response(self, x, values, squeeze)

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """The gain at frequency 0; `warn_infinite` is as in python-control."""
        return self._dcgain(warn_infinite)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # The Bode, Nyquist and singular value plots admit only python-control's own classes,
        # though they need no more than values, poles, zeros and feedback, which subclasses have.
        plotting = sys._getframe(1).f_globals.get("__name__") == "control.freqplot"
        return ct.TransferFunction if plotting else type(self)

    def __getattr__(self, name: str) -> Any:
        # What python-control asks of a system that it is about to connect or simulate.
        if name in ("params", "_isstatic"):
            raise AttributeError(self._objection)
        if name in ("plot_phase", "response", "frdata"):  # it is taken for a computed response
            raise AttributeError(
                f"a system has no {name}; plot it with control.frequency_response(system).plot()"
            )
        return object.__getattribute__(self, name)
