"""What the name of a column says: the signal, its unit, and whether it is the time."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction

_SPELLINGS = {
    Fraction(1, 10**9): "ns nsec nanos nanosecond nanoseconds",
    Fraction(1, 10**6): "us μs usec μsec micros microsecond microseconds",
    Fraction(1, 10**3): "ms msec millis millisec millisecond milliseconds",
    Fraction(1): "s sec secs sek second seconds",
    Fraction(60): "min mins minute minutes",
    Fraction(3600): "h hr hrs hour hours",
    Fraction(86400): "d day days",
}
_SECONDS = {word: length for length, words in _SPELLINGS.items() for word in words.split()}
#: Units that are also subscripts, as in x_d and T_min.
_SUBSCRIPTS = ("s", "min", "h", "d")
_TIME = (
    "t|time|timestamp|datetime|epoch|zeit|zeitstempel|uhrzeit|temps|tiempo|tempo|tijd|czas|время"
    "|时间|時間|時刻|elapsed|(?:elapsed|unix|epoch|utc)time(?:stamp)?"
)


def split_unit(name: str) -> tuple[str, str]:
    """``Force [N]`` as ``Force`` and ``N``. The bracket of ``x[0]`` is an index, and no unit."""
    found = re.fullmatch(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))", name.strip())
    unit = found and (found[2] or found[3] or "").strip()
    return (found[1], unit) if found and unit and not unit.isdigit() else (name.strip(), "")


def folded(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def seconds_in(unit: str) -> Fraction | None:
    """The length of a unit of time; None for any other unit."""
    return _SECONDS.get(folded(unit))


def split_time_unit(name: str) -> tuple[str, str]:
    """As `split_unit`, and also for ``time_ms``, ``t/s``, ``Time in ms`` and ``TimeUS``."""
    base, unit = split_unit(name)
    for pattern in (r"(.+?)(?: in |[\s_/.,-]+)(\w+)", r"(?i)(time(?:stamp)?)([mun]s|sec)"):
        found = None if unit else re.fullmatch(pattern, base)
        if (
            found
            and seconds_in(found[2])
            and (
                folded(found[2]) not in _SUBSCRIPTS
                or _is_time(found[1])
                or "time" in folded(found[1])
            )
        ):
            return found[1], found[2]
    return base, unit or (base if len(base) > len("min") and seconds_in(base) else "")


def says_time(name: str, unit: str = "") -> bool:
    """Whether a log's column is plainly called the time. ``T`` and ``t [°C]`` are temperatures."""
    base, own = split_time_unit(name)
    unit = own or unit
    return bool(seconds_in(unit)) if unit and base in ("t", "T") else _is_time(base)


def _is_time(name: str) -> bool:
    return name != "T" and bool(re.fullmatch(_TIME, re.sub("[-/]", "", folded(name))))


def trimmed(name: Hashable) -> Hashable:
    """A name without the spaces around it, as in the header ``a, b``."""
    return name.strip() if isinstance(name, str) else name


def find_column(
    names: Sequence[Hashable], label: Hashable, among: Sequence[Hashable] = ()
) -> int | None:
    """Which name answers to a label: exactly, or else whatever its case, spaces or unit.

    `among` are all the labels that are looked for, since no column answers to two of them.
    """
    found = [k for k, name in enumerate(names) if trimmed(name) == trimmed(label)]
    if len(found) > 1:
        raise ValueError(f"the log has {len(found)} columns named {label!r}; keep one of them")
    for alike in (_same_but_for_unit, _same_but_for_spelling):
        if found:
            break
        rivals = [other for other in among if other != label]
        unmet = [other for other in rivals if other not in map(trimmed, names)]
        found = [
            k
            for k, name in enumerate(names)
            if alike(name, label)
            and trimmed(name) not in rivals
            and not any(alike(name, other) or _same_but_for_unit(name, other) for other in unmet)
        ]
    if len(found) > 1:
        shown = " and ".join(repr(names[k]) for k in found)
        raise ValueError(f"the columns {shown} each answer to {label!r}; choose with columns=")
    return found[0] if found else None


def _same_but_for_unit(
    name: Hashable, label: Hashable, spelling: Callable[[str], str] = str
) -> bool:
    if not (isinstance(name, str) and isinstance(label, str)):
        return False
    (one, unit), (other, asked) = split_unit(name), split_unit(label)
    return spelling(one) == spelling(other) and (unit == asked or not (unit and asked))


def _same_but_for_spelling(name: Hashable, label: Hashable) -> bool:
    temperature = label == "T" and says_time(str(name))
    return not temperature and _same_but_for_unit(name, label, folded)
