"""Writing files whole or not at all."""

import os
import uuid
from pathlib import Path
from typing import Any


def as_path(value: Any, name: str = "path") -> Path:
    """Check that an argument names a file."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the name of a file; got {type(value).__name__}")
    if str(value).endswith(("/", os.sep)):
        raise ValueError(f"{name} is a folder; add the name of the file, as in {value}observer")
    return Path(value).expanduser()


def write_whole(files: dict[Path, bytes]) -> None:
    """Write every file under a passing name, and give them their own only once all are complete.

    Missing folders are made, and a symbolic link is written through.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder; give the name of a file")
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            with drafts[target].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
