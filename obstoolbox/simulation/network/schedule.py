"""The instants that a run has to visit."""

import itertools
import math
from functools import cached_property

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.grids import even_step, resolution
from obstoolbox.simulation.network.elements import SAME_INSTANT, WHOLE_RATIO, Clock, Network, Once

#: The fewest steps of a run in which a smooth signal is delayed, since its past is interpolated.
_FEWEST_STEPS = 2000
#: Most steps that a delay may add to a run. They are taken one at a time.
_MOST_STEPS = 10**7
#: How many times, and how many instants in all, jumps are followed round a loop with a delay.
_ROUNDS, _DELAYED_EVENTS = 1000, 20_000


class Schedule:
    """The times asked for, the ticks of all clocks, and the jumps and bends of the sources.

    Attributes
    ----------
    time : ndarray
        All those instants, in order.
    asked : slice or ndarray
        Which of them were asked for.
    codes : ndarray
        For each, a number with one bit for each of `clocks` that ticks then.
    """

    def __init__(self, network: Network) -> None:
        asked = network.time
        assert asked is not None
        clocks = (element.clock for element in network.clocked())
        self.clocks: list[Clock] = list(dict.fromkeys(filter(None, clocks)))
        periods = [clock for clock in self.clocks if isinstance(clock, float)]
        delays = [lag.time for lag in network.lags]
        step = even_step(asked)
        shortest = min([step or np.diff(asked).min(initial=np.inf), *periods, *delays])
        self.slack = max(SAME_INSTANT * shortest if shortest < np.inf else 0, resolution(asked))

        def ticks_of(clock: Clock) -> Array:
            if isinstance(clock, Once):
                return np.array([max(clock.time, asked[0])])
            assert clock is not None
            same = abs(step - clock) * len(asked) <= self.slack
            return asked if same else network.instants(clock)

        ticks = [ticks_of(clock) for clock in self.clocks]
        events = list(ticks)
        if delays or any(len(part.A) and not part.clock for part in network.parts):
            events += [source.waveform.knots() for source in network.sources]
        if delays and len(asked) > 1:
            events += [*_delayed_events(asked, events, delays), _between(network, step)]
        self.time = self._joined(asked, [times for times in events if times is not asked])
        self.asked: slice | Array = slice(None)
        if self.time is not asked:
            self.asked = np.searchsorted(self.time, asked)
        self.codes = np.zeros(len(self.time), dtype=np.int64 if len(ticks) < 63 else object)
        for bit, times in enumerate(ticks):
            self.codes[self._find(times)] += 1 << bit

    def _joined(self, asked: Array, events: list[Array]) -> Array:
        extra = np.concatenate([[], *events])
        extra = np.sort(extra[(extra > asked[0]) & (extra < asked[-1])])
        after = np.searchsorted(asked, extra)
        extra = extra[np.minimum(asked[after] - extra, extra - asked[after - 1]) > self.slack]
        extra = extra[np.diff(extra, prepend=-np.inf) > self.slack]
        return np.sort(np.r_[asked, extra], kind="stable") if len(extra) else asked

    def _find(self, times: Array) -> slice | Array:
        if times is self.time:
            return slice(None)
        return np.searchsorted(self.time, times[times <= self.time[-1] + self.slack] - self.slack)

    def ticking(self, code: int) -> list[Clock]:
        """The clocks that a code stands for."""
        return [clock for bit, clock in enumerate(self.clocks) if int(code) >> bit & 1]

    @property
    def in_step(self) -> bool:
        """Whether every clock ticks at every instant."""
        return bool((self.codes == 2 ** len(self.clocks) - 1).all())

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """The lengths that steps have, rounding aside, and which of them each step has."""
        if step := even_step(self.time):
            return np.array([step]), np.zeros(len(self.time) - 1, dtype=int)
        steps = np.diff(self.time)
        lengths, which = np.unique(steps, return_inverse=True)
        longer = np.diff(lengths, prepend=lengths[:1]) > resolution(self.time)
        kinds: Array = np.cumsum(longer)[which]
        return np.bincount(kinds, steps) / np.bincount(kinds), kinds


def _delayed_events(asked: Array, events: list[Array], delays: list[float]) -> list[Array]:
    """The times at which delays repeat the start and the events: in series first, then in loops."""
    times = np.unique(np.concatenate([asked[[0, -1]], *events]).clip(asked[0], asked[-1]))
    series = (itertools.combinations(delays, k + 1) for k in range(len(delays)))
    loops = (itertools.combinations_with_replacement(set(delays), k) for k in itertools.count(2))
    count = max(2 * len(delays) - 1, min(_ROUNDS, _DELAYED_EVENTS // len(times)))
    paths = itertools.islice(itertools.chain.from_iterable(itertools.chain(series, loops)), count)
    return [times + total for total in set(map(math.fsum, paths)) if total < np.ptp(times)]


def _between(network: Network, step: float) -> Array:
    """Instants that keep every step within the shortest delay, and short if signals are smooth."""
    assert network.time is not None
    span, steady = network.time[-1] - network.time[0], network.steady()
    lag = min(network.lags, key=lambda lag: lag.time)
    smooth = not all(steady[one.inputs].all() for one in network.lags)
    longest = min(lag.time, span / _FEWEST_STEPS) if smooth else lag.time
    if np.diff(network.time).max() <= longest * (1 + WHOLE_RATIO):
        return np.zeros(0)
    if span / longest > _MOST_STEPS:
        raise ValueError(
            f"{lag.name} is so short, {lag.time:g}, that the run would take {span / longest:.3g} "
            f"steps, past the limit of {_MOST_STEPS:.0e}; put control.pade in its place"
        )
    return network.instants(step / math.ceil(step / longest - WHOLE_RATIO) if step else longest)
