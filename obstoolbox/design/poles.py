"""What the `poles` and `decay` arguments ask for."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.errors import NoObserverError
from obstoolbox.linalg.excitation import slowest_speed
from obstoolbox.linalg.spectra import match_poles
from obstoolbox.linalg.tolerances import Array, decay_rates, stability_margin
from obstoolbox.systems.arguments import as_number, format_poles

#: Relative errors put down to rounding: in a decay rate or a conjugate, and in a real pole.
_ROUNDING, _REAL = 1e-9, 1e-12
_DEADBEAT = 1e-6  # the error, by `match_poles`, up to which computed poles all count as 0
Wording = Callable[[Array], str]  # says something of some modes, for a message


class PoleCountError(ValueError):
    """`poles` does not hold one value for each mode that can be moved."""


@dataclass(frozen=True)
class PoleRequest:
    """Checked `poles` and `decay` arguments. At most one of the first three fields is set."""

    sequence: Array | None
    repeated: float | None
    rule: Callable[[int], Any] | None
    decay: float
    period: float
    speed_factor: float = 1.0  # the speed of free poles, relative to that of the plant
    scaling_rate: float = 0.0  # the least rate to scale the states for; per sample if discrete
    low_gain: bool = False  # whether given poles are placed with a small gain, not robustly

    @classmethod
    def parse(cls, poles: Any, decay: Any, period: float) -> "PoleRequest":
        rate = 0.0 if decay is None else as_number(decay, "decay", nonnegative=True)
        if poles is None or callable(poles):
            return cls(None, None, poles, rate, period)
        if isinstance(poles, str):
            if poles != "deadbeat":
                raise ValueError(
                    f"poles must be numbers, a callable, 'deadbeat' or None; got {poles!r}"
                )
            if not period:
                raise ValueError(
                    "poles='deadbeat' needs a discrete-time plant; sample this one with "
                    "control.c2d, or use perfect_observer"
                )
            poles = 0.0
        values = _checked(poles, rate, period)
        if np.ndim(poles) == 0:
            return cls(None, float(values[0].real), None, rate, period)
        return cls(values, None, None, rate, period)

    @property
    def free(self) -> bool:
        """Whether the choice of poles is left to the toolbox."""
        return self.sequence is None and self.repeated is None and self.rule is None

    @property
    def deadbeat(self) -> bool:
        return self.repeated == 0

    def speed(self, order: int) -> float:
        """The speed of the slowest pole asked for, or else `decay`; per sample in discrete time."""
        poles = self.first(order) if self.sequence is None else self.sequence
        if poles is None:
            return self.decay * (self.period or 1)
        return slowest_speed(poles, self.period > 0)

    def check_fixed(
        self,
        fixed: Array,
        reason: Wording,
        states: Wording,
        advice: str,
        others: str = "other poles",
    ) -> None:
        """Refuse `decay` or deadbeat poles that the `fixed` modes rule out, for this `reason`.

        `states` gives a sentence on the states at fault.
        """
        rates = decay_rates(fixed, self.period)
        if len(slow := fixed[rates < self.decay * (1 - _ROUNDING)]):
            raise NoObserverError(
                f"decay={self.decay:g} cannot be met: {reason(slow)}, so it cannot be moved. "
                f"{states(slow)}Lower decay to {rates.min():.4g} or less, {advice}"
            )
        if self.deadbeat and fixed.any():
            raise NoObserverError(
                f"there is no deadbeat observer: {reason(fixed[fixed != 0])}, so it cannot be "
                f"moved to 0. {states(fixed[fixed != 0])}Give {others}, {advice}"
            )

    def first(self, order: int) -> Array | None:
        """The poles for this order, conjugates side by side; None if the request has none.

        A pair that would be split is passed over for the next real pole.
        """
        if self.repeated is not None or not order:
            return np.full(order, self.repeated or 0, complex)
        values = self.sequence
        if self.rule is not None:
            values = _checked(self.rule(order), self.decay, self.period)
        if values is None:
            return None
        units = [[z, z.conjugate()] if z.imag else [z] for z in values if z.imag >= 0]
        chosen: list[complex] = []
        for k, unit in enumerate(units):
            missing = order - len(chosen) - len(unit)
            reals = sum(len(later) == 1 for later in units[k + 1 :])
            pairs = len(units) - k - 1 - reals
            if 0 <= missing <= reals + 2 * pairs and (reals or missing % 2 == 0):
                chosen += unit
        return np.array(chosen, complex) if len(chosen) == order else None


def rounded_to_deadbeat(poles: Array, discrete: bool) -> Array:
    """The poles, or exact zeros if they are a repeated pole at z = 0 that rounding scattered."""
    zeros = np.zeros(len(poles), complex)
    return zeros if discrete and match_poles(poles, zeros, True)[0] < _DEADBEAT else poles


def _checked(poles: Any, decay: float, period: float) -> Array:
    """Finite stable poles, each complex one followed by its exact conjugate."""
    values = np.asarray(poles, dtype=object)
    if not all(isinstance(z, numbers.Number) and not isinstance(z, bool) for z in values.flat):
        raise TypeError(f"poles must be numbers, a callable, 'deadbeat' or None; got {poles!r}")
    if values.ndim > 1 and values.size != max(values.shape):
        raise ValueError(f"poles must be a flat sequence; got shape {values.shape}")
    values = values.astype(complex).ravel()
    if not np.isfinite(values).all():
        raise ValueError(f"poles must be finite; got {values[~np.isfinite(values)][0]}")
    if len(unstable := values[stability_margin(values, period > 0) <= 0]):
        region = "inside the unit circle" if period else "in the open left half-plane"
        raise ValueError(
            f"poles must be stable, {region} for this {'discrete' if period else 'continuous'} "
            f"plant; got the unstable {format_poles(unstable)}"
        )
    if len(slow := values[decay_rates(values, period) < decay * (1 - _ROUNDING)]):
        raise ValueError(
            f"poles has {format_poles(slow)}, slower than decay={decay:g}; give only one of the two"
        )
    left, paired = list(values), []
    while left:
        pole = left.pop(0)
        if abs(pole.imag) <= _REAL * abs(pole):
            paired.append(complex(pole.real))
            continue
        gaps = [abs(other - pole.conjugate()) for other in left]
        if not gaps or min(gaps) > _ROUNDING * abs(pole):
            raise ValueError(
                f"complex poles must come in conjugate pairs; {format_poles([pole])} has no partner"
            )
        del left[int(np.argmin(gaps))]
        paired += [pole, pole.conjugate()]
    return np.array(paired, complex)
