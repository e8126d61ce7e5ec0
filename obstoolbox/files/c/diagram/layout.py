"""Where the signals and the states of a network lie in C, and how its time is counted."""

import itertools
from typing import NamedTuple

from obstoolbox.errors import NotApplicableError
from obstoolbox.files.c.syntax import identifier, literal
from obstoolbox.simulation.network.elements import WHOLE_RATIO, Clock, Network, Once

#: The most letters that are kept of a user's name. C99 compilers need tell only 63 apart.
_LONGEST_NAME = 40


class Field(NamedTuple):
    """A member of the state's struct."""

    declaration: str
    about: str


class Layout:
    """The struct of an export, which grows as the code asks for signals, states and counters.

    A name in C starts with a letter of ours, so a user's word is never a keyword or a macro.
    """

    def __init__(self, network: Network, prefix: str, real: str, dt: float | None) -> None:
        self.prefix, self.real, self.dt, self.owners = prefix, real, dt, network.owners
        self.has_time = dt is not None or bool(network.periods)
        self.period = dt or 1.0
        self.states: list[Field] = []
        self.signals: list[Field] = []
        #: The periods, in samples, that need a counter.
        self.rates: set[int] = set()
        self.counts_samples = self.reads_time = False
        self._taken: set[str] = set()
        self._numbers = itertools.count(1)
        self._arrays: dict[str, str] = {}
        self._members: dict[str, list[int]] = {}
        for signal, owner in enumerate(self.owners):
            self._members.setdefault(owner, []).append(signal)

    def signal(self, signal: int) -> str:
        """The place of a signal. Those of one port share an array, as do a block's inner ones."""
        owner = self.owners[signal]
        members = self._members[owner]
        if owner not in self._arrays:
            name = self._arrays[owner] = self._unique("v", owner)
            self.signals.append(Field(f"{self.prefix}_real {name}[{len(members)}]", owner))
        return f"s->{self._arrays[owner]}[{members.index(signal)}]"

    def state(self, owner: str, size: int = 0, kind: str = "", letter: str = "x") -> str:
        """A new member: an array of numbers, or one of another `kind`."""
        name = self._unique(letter, owner)
        declaration = f"{kind} {name}" if kind else f"{self.prefix}_real {name}[{size}]"
        self.states.append(Field(declaration, owner))
        return f"s->{name}"

    def number(self) -> int:
        """A number that no other function or filter of the file has."""
        return next(self._numbers)

    def function(self, owner: str) -> str:
        """A name for a function, with which no other name of the file starts."""
        letter = "g" if self.prefix.startswith("f") else "f"
        return f"{letter}{self.number()}_{_word(owner)}"

    def literal(self, value: float) -> str:
        """A number of the export's precision."""
        return literal(value, self.real)

    def time(self) -> str:
        """The time of the sample."""
        self._require_time()
        self.counts_samples = self.reads_time = True
        return "t"

    def samples(self, time: float, what: str) -> int:
        """A time, which is the block's `what`, as a whole number of samples."""
        self._require_time()
        count = time / self.period
        if abs(count - round(count)) > WHOLE_RATIO * count:
            raise NotApplicableError(
                f"its {what}, {time:g}, is no multiple of the sample time, {self.period:g}; change "
                "it, or pass a dt that divides both"
            )
        return round(count)

    def condition(self, clock: Clock) -> str:
        """When an element of this clock runs; nothing for always."""
        if isinstance(clock, Once):
            self.counts_samples = True
            return f"s->samples == {self.samples(max(clock.time, 0), 'start')}"
        if not clock or (count := self.samples(clock, "period")) == 1:
            return ""
        self.rates.add(count)
        return f"s->phase{count} == 0"

    def _require_time(self) -> None:
        if not self.has_time:
            raise NotApplicableError("it depends on the time, and no block has a period; pass dt")

    def _unique(self, letter: str, owner: str) -> str:
        stem = f"{letter}_{_word(owner)}"
        names = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
        self._taken.add(name := next(name for name in names if name not in self._taken))
        return name


def _word(owner: str) -> str:
    return identifier(owner).lower()[-_LONGEST_NAME:].lstrip("_") or "block"
