"""`read_log`, and the paths that stand for a log wherever one is taken."""

import codecs
import os
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from obstoolbox.errors import warn
from obstoolbox.signals.logs.source import Options
from obstoolbox.signals.names import seconds_in
from obstoolbox.systems.arguments import as_count

#: Bytes from which a file takes long enough to deserve a progress bar.
_LONG_FILE = 20_000_000


def read_log(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | bool | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: Any = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    skiprows: int = 0,
    names: Sequence[str] | None = None,
    usecols: Sequence[str] | None = None,
    na_values: Any = (),
    chunksize: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Read a log as a logger or a spreadsheet saved it.

    The encoding, separator, decimal mark, header, units and time are found from the file. Where
    it can be read in two ways, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path
        Delimited text, also compressed (gzip, bzip2, xz, zip); an .xlsx workbook; or Parquet.
    time : str, pair of str or False, optional
        The column of the times; those of the date and the time of day; or False for none.
    time_unit : str, optional
        What its numbers count: ``"s"``, ``"ms"``, ``"us"``, ``"ns"``, ``"min"``, ``"h"``, ``"d"``,
        or ``"serial"`` for a spreadsheet's dates.
    time_format : str, optional
        How its text is spelled, in the codes of `datetime.datetime.strptime`.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    timezone : str or tzinfo, optional
        The zone of the logger's clock, such as ``"Europe/Berlin"``.
    sep, decimal, encoding : str, optional
        The separator (a space for any white space), the decimal mark and the encoding. The mark
        that is not `decimal` may separate thousands.
    sheet : str or int, optional
        The name or position of a workbook's sheet.
    skiprows : int
        Lines at the top to pass over.
    names : list of str, optional
        The names of all columns, for a file without a header or in place of its own.
    usecols : list of str, optional
        The only columns to read, besides the time.
    na_values : list, optional
        More marks of a missing value, such as ``-999`` or ``"ERR"``.
    chunksize : int, optional
        Give the log in tables of this many rows, and hold only a small part of it in memory.
    progress : bool, optional
        Whether to show a progress bar. By default, files of over 20 MB have one.

    Returns
    -------
    DataFrame or iterator of DataFrames
        Its index is the time: dates, or floats, which are seconds where the file states a unit
        of time and else as written. Without a time it numbers the rows. Units are split off the
        names into ``.attrs["units"]``, and values are not converted.

    Examples
    --------
    >>> import pathlib, tempfile, obstoolbox as ot
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rig.csv")
    ...     _ = path.write_text("Rig 2\\nTime [ms];Force [N]\\n0;1,5\\n50;2,25\\n")
    ...     log = ot.read_log(path)
    >>> log["Force"].to_dict(), log.attrs["units"]
    ({0.0: 1.5, 0.05: 2.25}, {'Time': 's', 'Force': 'N'})
    """
    if not is_path(path):
        raise TypeError(f"path must be the name of a file; got {type(path).__name__}")
    options = Options(
        time=time,
        time_unit=time_unit,
        time_format=time_format,
        dayfirst=dayfirst,
        timezone=timezone,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        skiprows=as_count(skiprows, "skiprows"),
        names=[names] if isinstance(names, str) else names,
        usecols=[usecols] if isinstance(usecols, str) else usecols,
        na_values=[na_values] if isinstance(na_values, str | int | float) else list(na_values),
    )
    _check(options)
    from obstoolbox.signals.logs.frames import in_chunks, joined

    parts = _parts(_file(path), options, progress, stacklevel=3)
    if chunksize is None:
        return joined(list(parts))
    return in_chunks(parts, as_count(chunksize, "chunksize", 1))


def is_path(value: Any) -> bool:
    """Whether this names a file."""
    return isinstance(value, str | os.PathLike)


def as_log(value: Any, T: Any = None, stacklevel: int = 2) -> Any:
    """The table in a file, whose time is the column `T` if that is a name; else `value` itself.

    `stacklevel` is as the caller would give it to a warning of its own.
    """
    if not is_path(value):
        return value
    from obstoolbox.signals.logs.frames import joined

    options = Options(time=T if isinstance(T, str) else None)
    log = joined(list(_parts(_file(value), options, None, stacklevel + 2, ", with read_log")))
    return log.rename_axis(T) if isinstance(T, str) else log


def _file(path: Any) -> Path:
    if not (file := Path(path).expanduser()).is_file():
        raise FileNotFoundError(f"there is no log file {str(file)!r}")
    return file


def _check(options: Options) -> None:
    time, unit, sep = options.time, options.time_unit, options.sep
    pair = isinstance(time, list | tuple) and len(time) in (1, 2)
    if not (time is None or time is False or isinstance(time, str) or pair):
        raise TypeError(f"time must name a column, or those of date and time; got {time!r}")
    if unit not in (None, "serial") and not seconds_in(str(unit)):
        raise ValueError(f"time_unit must be s, ms, us, ns, min, h, d or serial; got {unit!r}")
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {options.decimal!r}")
    if sep not in (None, r"\s+") and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be one character; got {sep!r}")
    try:
        codecs.lookup(options.encoding or "utf-8")
        if isinstance(options.timezone, str):
            zoneinfo.ZoneInfo(options.timezone)
    except LookupError as error:
        raise ValueError(f"encoding or timezone is not known: {error}") from None


def _parts(
    path: Path, options: Options, progress: bool | None, stacklevel: int, how: str = ""
) -> Iterator[Any]:
    """The tables of a file, with the progress bar, and with its name in errors and warnings."""
    from tqdm import tqdm  # The bar of tqdm.auto warns in a notebook that has no widgets.

    from obstoolbox.signals.logs.frames import frames

    size, given = path.stat().st_size, set()
    shown = size > _LONG_FILE if progress is None else progress
    with tqdm(desc=path.name, total=size, unit="B", unit_scale=True, disable=not shown) as bar:
        try:
            for frame, done in frames(path, options):
                bar.update(round(done * size) - bar.n)
                yield frame
        except ValueError as error:
            raise ValueError(f"cannot read {path.name}{how}: {error}") from error
        bar.update(size - bar.n)
    for note in options.notes:
        if (kind := re.sub(r"\d+", "", note)) not in given:  # once, whatever the line
            given.add(kind)
            warn(f"{path.name}{how}: {note}", stacklevel=stacklevel)
