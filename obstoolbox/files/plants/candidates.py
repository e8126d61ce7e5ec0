"""Finding what could be a plant among the variables of a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from obstoolbox.files.plants.objects import flatten
from obstoolbox.files.plants.values import (
    RATIONAL,
    STATE_SPACES,
    Struct,
    StructArray,
    Unread,
    is_matrix,
)

#: What a part of a plant is called, in lower case, by MATLAB, Octave and python-control.
ALIASES = {
    "dt": ("ts", "dt", "tsam"),
    "inputs": ("inputname", "inname", "inputs"),
    "outputs": ("outputname", "outname", "outputs"),
    "states": ("statename", "stname", "states"),
}
DELAYS = (
    "inputdelay",
    "outputdelay",
    "internaldelay",
    "iodelay",
    "iodelaymatrix",
    "indelay",
    "outdelay",
)
OFFSETS = ("offsets", "inputoffset", "outputoffset", "stateoffset")
FIELD_NAMES = {
    *"abcde",
    "alpha",
    "timeunit",
    *DELAYS,
    *OFFSETS,
    *(name for names in ALIASES.values() for name in names),
}


@dataclass(frozen=True)
class Candidate:
    """A model object, a struct with an A, or the loose variables of a file that has one."""

    name: str  # as MATLAB would address it; that of the A, for loose variables
    kind: str  # the class of an object, "struct" or "variables"
    fields: dict[str, Any]
    key: str  # of its A

    @property
    def is_object(self) -> bool:
        return self.kind not in ("struct", "variables")

    @property
    def export(self) -> Struct | None:
        return export_of(self.fields)

    @property
    def exported_kind(self) -> str | None:
        return str(self.export["kind"]) if self.export else None

    def spelling(self, letter: str) -> str | None:
        """The field that holds this matrix: in the case of A, or failing that in the other."""
        own = letter.lower() if self.key == "a" else letter
        two_plants = self.key in "Aa" and _is_plant(self.fields, self.key.swapcase(), alone=False)
        keys = (own,) if two_plants else (own, own.swapcase())
        return next((key for key in keys if key in self.fields), None)

    def lookup(self, names: tuple[str, ...]) -> dict[str, Any]:
        """The fields of these names, in any case."""
        return {key: value for key, value in self.fields.items() if key.lower() in names}


def export_of(variables: dict[str, Any]) -> Struct | None:
    """The struct ``design``, if these are the variables that `export_mat` wrote."""
    design = variables.get("design")
    ours = isinstance(design, Struct) and {"format", "kind", "equation"} <= design.keys()
    return design if ours else None


def find_candidates(variables: dict[str, Any], key: Any = None) -> list[Candidate]:
    """Every candidate, objects first. `key` is what the caller says that A is called."""
    keys = [key] if isinstance(key, str) else ["A", "a"]
    found = [*_in_fields(variables, keys, "")]
    return sorted(found, key=lambda one: (not one.is_object, one.kind == "variables"))


def _in_fields(fields: dict[str, Any], keys: list[str], path: str) -> Iterator[Candidate]:
    present = [key for key in keys if _is_plant(fields, key, alone=True)]
    if len(present) > 1:  # A scalar a beside A, B and C is just a parameter.
        present = [key for key in present if _is_plant(fields, key, alone=False)] or present[:1]
    prefix = path and path + "."
    for key in present:
        name = path if path and len(present) == 1 else prefix + key
        yield Candidate(name, "struct" if path else "variables", fields, key)
    for name, value in fields.items():
        yield from _in_value(value, keys, prefix + name)


def _in_value(value: Any, keys: list[str], path: str) -> Iterator[Candidate]:
    if isinstance(value, list):
        left, right = "()" if isinstance(value, StructArray) else "{}"
        for k, item in enumerate(value, 1):
            yield from _in_value(item, keys, f"{path}{left}{k}{right}")
    elif isinstance(value, Struct) and value.kind == "struct":
        yield from _in_fields(value, keys, path)
    elif isinstance(value, Struct) and value.kind in STATE_SPACES + RATIONAL and len(keys) > 1:
        models = value.get("Data_", value)
        several = isinstance(models, list)
        for k, model in enumerate(models if several else [models], 1):
            fields = flatten(value, model)
            name = f"{path}({k})" if several else path
            yield Candidate(name, value.kind, fields, "A" if "A" in fields else "a")


def _is_plant(fields: dict[str, Any], key: str, alone: bool) -> bool:
    """Whether `key` is a matrix, with a B and a C in its own case unless it may be `alone`."""
    value = fields.get(key)
    pickled = isinstance(value, Unread) and value.kind.startswith("pickled")
    partners = "bc" if key == "a" else "BC"
    return (is_matrix(value) or pickled) and (alone or all(other in fields for other in partners))
