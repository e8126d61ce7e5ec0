"""What a design must keep to be fit for use: its accuracy, speed, noise gain and loop margin."""

from collections.abc import Iterable

import numpy as np

from obstoolbox.families.functional.candidates import Candidate
from obstoolbox.families.functional.direct import DirectDesigns
from obstoolbox.families.functional.margin_request import MarginRequest
from obstoolbox.linalg.tolerances import EPS

#: With free poles, a design of order r may have ``2 * (full order / r) ** power`` times the noise
#: gain of the reduced-order observer, up to a cap. These are (power, cap) for an order that the
#: search finds, and for one that the structure or a canonical form gives.
_SEARCH_NOISE, _DIRECT_NOISE = (4, 30.0), (8, 1000.0)
#: The cap for the search in the user's units, which may weigh the sensors differently. A canonical
#: form may reach that too, or the second figure times its own factor.
_OWN_UNITS_NOISE, _OWN_UNITS_SLACK = 100.0, 10.0
#: With free poles, the least share of the typical decay that searched and fixed poles must keep.
SEARCH_DECAY, _FIXED_DECAY = 0.5, 0.1
#: Past this noise gain in scaled units, rounding alone uses up the certificate's margin.
NOISE_LIMIT = 1e8
#: At one order, a margin twice as large is worth ``2 ** power`` times the noise gain.
_MARGIN_POWER = 2


class Limits:
    """The limits of one search. It also remembers the designs that came nearest to them."""

    def __init__(self, direct: DirectDesigns, margin: MarginRequest | None) -> None:
        self._direct, self.margin = direct, margin
        self.floor = 0.0 if margin is None else margin.floor
        #: A design that keeps the floor, where the reduced-order observer does not. A lower order
        #: may be as slow, and its noise gain is judged beside the greater of the two.
        self.recovered: Candidate | None = None
        self.marginal: list[Candidate] = []  # verified, but with little to spare
        self.most_robust: Candidate | None = None  # of the safe designs that missed the floor

    @property
    def typical_decay(self) -> float:
        own = np.inf if self.recovered is None else self.recovered.decay_rate
        return min(self._direct.typical_decay, own)

    def first_usable(
        self, candidates: Iterable[Candidate | None], ceiling: float | None = None
    ) -> Candidate | None:
        """The first that is `usable` and keeps the margin."""
        fit = (c for c in candidates if c and self.usable(c, ceiling) and self.keeps_margin(c))
        return next(fit, None)

    def usable(self, candidate: Candidate, ceiling: float | None = None) -> bool:
        """Whether it is safe, fast enough, and within the noise `ceiling` or its order's."""
        if self._direct.spec.request.free and (
            candidate.decay_rate < _FIXED_DECAY * self.typical_decay
        ):
            return False
        most = ceiling or self._ceiling(candidate.order, _DIRECT_NOISE)
        return (most >= NOISE_LIMIT or candidate.scaled_noise <= most) and self.safe(candidate)

    def safe(self, candidate: Candidate) -> bool:
        if candidate.verified and not candidate.safe:
            self.marginal.append(candidate)
        return candidate.safe

    def keeps_margin(self, candidate: Candidate) -> bool:
        if not self.floor:
            return True
        if candidate.loop is not None and candidate.loop.exceeds(self.floor):
            return True
        best = self.most_robust
        if candidate.safe and (best is None or candidate.rough_margin > best.rough_margin):
            self.most_robust = candidate
        return False

    def cost(self, candidate: Candidate) -> tuple[bool, float]:
        """For ranking at one order: those that keep the floor, and then the others by margin."""
        if not self.keeps_margin(candidate):
            return True, 1 / max(candidate.rough_margin, EPS)
        if self.margin is None:
            return False, candidate.noise
        return False, candidate.noise / max(candidate.rough_margin, EPS) ** _MARGIN_POWER

    def search_ceiling(self, order: int) -> float:
        """The most noise gain, in scaled units, for a design that the search finds."""
        return self._ceiling(order, _SEARCH_NOISE)

    @property
    def own_units_ceiling(self) -> float:
        """The same in the user's units."""
        return _OWN_UNITS_NOISE * max((c.noise for c in self._yardsticks()), default=np.inf)

    def quiet_enough(self, form: Candidate) -> bool:
        """Whether a canonical form keeps its cap in the user's units, or amplifies no noise."""
        if not (others := self._yardsticks()):
            return True
        factor = max(
            _OWN_UNITS_SLACK * _factor(others, form.order, _DIRECT_NOISE), _OWN_UNITS_NOISE
        )
        return form.noise <= factor * max(c.noise for c in others) or form.scaled_noise <= 1

    def _ceiling(self, order: int, rule: tuple[int, float]) -> float:
        if not (others := self._yardsticks()):
            return NOISE_LIMIT
        noise = max(1.0, *(c.scaled_noise for c in others))
        return min(_factor(others, order, rule) * noise, NOISE_LIMIT)

    def _yardsticks(self) -> list[Candidate]:
        """The designs that noise is judged beside; none for given poles, which leave no choice, or
        while no design is known to have the margin."""
        reduced = self._direct.reduced
        if not self._direct.spec.request.free or reduced is None:
            return []
        if self.recovered is not None:
            return [reduced, self.recovered]
        return [reduced] if self.keeps_margin(reduced) else []


def _factor(others: list[Candidate], order: int, rule: tuple[int, float]) -> float:
    """How many times noisier than the `others` a design of this order may be."""
    power, cap = rule
    return min(2 * (max(c.order for c in others) / order) ** power, cap)
