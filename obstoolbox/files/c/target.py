"""Where an export goes, under which prefix and in which precision."""

import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from obstoolbox.files.c.syntax import identifier
from obstoolbox.files.writing import as_path, write_whole
from obstoolbox.systems.arguments import as_choice


class Target(NamedTuple):
    """The `header` to write, with its source beside it; the `prefix` of names; the type `real`."""

    header: Path
    prefix: str
    real: str

    @property
    def values(self) -> dict[str, str]:
        """What every template takes from it."""
        names = {"name": self.prefix, "NAME": self.prefix.upper()}
        return names | {"real": self.real, "header": self.header.name}

    def write(self, declarations: str, definitions: str) -> tuple[Path, Path]:
        """Write the header and the source, both or neither, and return their paths."""
        source = self.header.with_suffix(".c")
        write_whole({self.header: declarations.encode(), source: definitions.encode()})
        return self.header, source


def as_target(path: Any, name: Any, precision: Any) -> Target:
    """The target that these arguments of an ``export_c`` ask for."""
    real = as_choice(precision, "precision", ("double", "float"))
    if not isinstance(name, str | None):
        raise TypeError(f"name must be a string; got {type(name).__name__}")
    header = _header(as_path(path))
    return Target(header, _prefix(header, name), real)


def _prefix(header: Path, name: str | None) -> str:
    """The prefix of the names in C. It warns where another export has it too, or soon may."""
    wanted = header.stem if name is None else name
    prefix = identifier(wanted)
    prefix = prefix if prefix[:1].isalpha() else f"observer_{prefix}".rstrip("_")
    guard = re.compile(rf"^#ifndef {prefix.upper()}_H\b".encode(), re.MULTILINE)
    others = (path for path in sorted(header.parent.glob("*.h")) if path.name != header.name)
    readable = (path for path in others if path.is_file() and os.access(path, os.R_OK))
    if twin := next((path for path in readable if guard.search(path.read_bytes())), None):
        problem = f"{twin.name} uses it too, so no file can include both"
    elif any(letter.isalnum() and not identifier(letter) for letter in wanted):
        problem = "other names may give it too, since C allows only ASCII letters"
    else:
        return prefix
    warnings.warn(
        f"{wanted!r} gives the prefix {prefix} in C, and {problem}; choose another with name=",
        stacklevel=4,
    )
    return prefix


def _header(path: Path) -> Path:
    """The header that a user means by a path."""
    stem = path.stem if path.suffix in (".c", ".h") else path.name
    if path.is_dir() and stem == path.name:
        raise ValueError(f"path is a folder; add the name of the files, as in {path / 'observer'}")
    if not re.fullmatch(r"[\w .,+=()\[\]@-]+", stem):
        raise ValueError(
            f"the file name {stem!r} cannot stand in an #include; keep to letters, digits, "
            "underscores and hyphens"
        )
    return path.with_name(f"{stem}.h")
