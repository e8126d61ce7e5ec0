"""The disk margin that a design is to keep, and what is said when it does not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.errors import NoObserverError, NotFoundError, ObserverError
from obstoolbox.families.functional.direct import DirectDesigns
from obstoolbox.families.functional.loop import Loop, observer_loop, state_feedback_loop
from obstoolbox.families.luenberger.reduced_order import reduced_observer
from obstoolbox.linalg.tolerances import Array

_KEPT = 0.5  # the share of the reduced-order observer's margin that free poles keep
#: With given poles, a disk margin under the first (10 % of gain, or 6 degrees) is fragile, and one
#: over the second (40 %, or 28 degrees) is not, whatever the reduced-order observer has.
_FRAGILE, _AMPLE = 0.1, 0.5


@dataclass(frozen=True)
class MarginRequest:
    """For a K whose state feedback closes the stable loop `ideal`. `asked` is the user's figure."""

    direct: DirectDesigns
    K: Array
    ideal: Loop
    asked: float | None

    @property
    def floor(self) -> float:
        """The margin that a design must exceed."""
        if self.asked is not None:
            return self.asked
        return _KEPT * self.reference if self.direct.spec.request.free else 0.0

    @cached_property
    def reference(self) -> float:
        """The margin through `reduced_observer` with free poles, or else through its stand-in."""
        spec, K = self.direct.spec, self.K
        try:
            other = reduced_observer(spec.problem.plant, decay=spec.request.decay or None)
        except ObserverError:  # the whole state may have no observer, though K x has
            loop = None if self.direct.reduced is None else self.direct.reduced.loop
        else:
            loop = observer_loop(other.plant, other.A, other.B, K @ other.C, K @ other.D)
        return 0.0 if loop is None else loop.most_margin

    def warning(self, loop: Loop | None) -> str | None:
        """What to say of a design's loop, if it is fragile and no figure was asked for."""
        if self.asked is not None or (loop is not None and loop.exceeds(_AMPLE)):
            return None
        free = self.direct.spec.request.free
        if loop is None:
            return (
                "the loop u = -zhat is too fragile for double precision: rounding alone makes it "
                "unstable. Use a K of lower gain, or measure more outputs"
            )
        if loop.exceeds(max(_KEPT * self.reference, 0 if free else _FRAGILE)):
            return None
        margin, degrees = loop.margin, np.degrees(2 * np.arctan(loop.margin / 2))
        return (
            f"the loop u = -zhat is fragile: its disk margin is {margin:.2g}, which covers "
            f"{degrees:.2g} degrees of phase at the plant's inputs. State feedback has "
            f"{self.ideal.margin:.2g}, and the reduced-order observer {self.reference:.2g}. Ask "
            f"for more with margin={'' if free else ' or other poles'}, or accept it with margin=0"
        )

    def refusal(self, reached: float, order: int, advice: str) -> NotFoundError:
        """For a figure that was asked for and not found; the best was `reached` at this order."""
        step = 10.0 ** (np.floor(np.log10(reached)) - 2) if reached else 1.0
        return NotFoundError(
            f"no observer was found with a disk margin of {self.floor:g}: the best reached is "
            f"{step * np.floor(reached / step):.3g}, at order {order}, and state feedback itself "
            f"has {self.ideal.margin:.3g}. Lower margin, {advice}or measure more outputs"
        )


def margin_request(direct: DirectDesigns, asked: Any) -> MarginRequest | None:
    """None where the estimate closes no stable loop; an error if a margin is then asked for."""
    plant, K = direct.spec.problem.plant, direct.spec.problem.functional
    assert K is not None
    if (ideal := state_feedback_loop(plant, K)) is not None:
        return MarginRequest(direct, K, ideal, asked)
    if asked and len(K) != plant.ninputs:
        raise ValueError(
            "margin is that of the loop u = -zhat, so K needs a row for each input of the plant, "
            f"{plant.ninputs} in all; got {len(K)}"
        )
    if asked:
        raise NoObserverError(
            "no observer has a margin: u = -K x does not close a stable loop even with the state "
            "measured. Check the sign of K, or leave margin=None"
        )
    return None
