"""The base of linear systems that have A, B, C and D but are not a `control.StateSpace`."""

import sys
from typing import Any, ClassVar

import control as ct

from obstoolbox.linalg.tolerances import Array


class GuardedLTI(ct.LTI):
    """Makes python-control fail, with `_refusal`, where it would take it for a state space."""

    _refusal: ClassVar[str]

    def __init__(self, sizes: dict[str, int], dt: Any, names: dict[str, Any]) -> None:
        """`sizes` counts the inputs, outputs and states, which `names` may label."""
        given = {key: value for key, value in names.items() if value is not None}
        super().__init__(dt=dt, **{**sizes, **given})
        for key, size in sizes.items():
            if (found := len(getattr(self, f"{key[:-1]}_labels"))) != size:
                raise ValueError(f"{key} must hold {size} different names; got {found}")

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # The Bode, Nyquist and singular value plots admit only python-control's own classes,
        # though they need no more than values, poles, zeros and feedback, which subclasses have.
        plotting = sys._getframe(1).f_globals.get("__name__") == "control.freqplot"
        return ct.TransferFunction if plotting else type(self)

    @property
    def A(self) -> Array:
        # control.balred and control.hinfsyn take A, B, C and D from any object, and drop the rest.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("control."):
            raise TypeError(self._refusal)
        return self._A

    @A.setter
    def A(self, value: Array) -> None:
        self._A = value

    def __getattr__(self, name: str) -> Any:
        # What python-control asks of a system that it is about to connect or simulate.
        if name in ("params", "_isstatic"):
            raise AttributeError(self._refusal)
        if name in ("plot_phase", "response", "frdata"):  # it is taken for a computed response
            raise AttributeError(
                f"a system has no {name}; plot it with control.frequency_response(system).plot()"
            )
        return object.__getattribute__(self, name)
