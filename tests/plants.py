"""A folder of benchmark plants, which lies outside the repository, and random plants."""

import csv
import os
import sys
import zipfile
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import pytest

import obstoolbox as ot

#: The environment variable that names the folder. ``--plants`` sets it, for workers to inherit.
VARIABLE = "OBSTOOLBOX_PLANTS"
SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(
    not all((SHARED / part).is_dir() for part in ("logs", "matfiles")),
    reason="the measured logs and MATLAB files are not in ../shared",
)


def folder():
    return Path(os.environ.get(VARIABLE) or SHARED / "plants").expanduser()


def use_folder(path):
    """Take the plants from this folder, here and in child processes. None changes nothing."""
    if path is not None:
        os.environ[VARIABLE] = str(Path(path).expanduser().resolve())


def absence(what="plants"):
    return f"no {what} in {folder()}; name a folder of plants with --plants or {VARIABLE}"


def available(most_states=np.inf, with_E=None, prefix=""):
    """The names of the plants in the folder that are of this kind."""
    return [
        name
        for name, (_, data) in _read(folder()).items()
        if name.startswith(prefix)
        and len(data["A"]) <= most_states
        and with_E in (None, "E" in data)
    ]


def names(most_states=np.inf, with_E=None, prefix=""):
    """Names to parametrise a test with; one skipped case where there are none."""
    skipped = pytest.param("absent", marks=pytest.mark.skip(reason=absence("such plants")))
    return available(most_states, with_E, prefix) or [skipped]


def known(name, fact):
    """A whole number from the folder's optional index.csv; None where it gives none."""
    if not (index := folder() / "index.csv").exists():
        return None
    with index.open(newline="", encoding="utf-8") as file:
        values = [row.get(fact) for row in csv.DictReader(file) if row.get("name") == name]
    return int(values[0]) if values and values[0] else None


def path(name):
    return _entry(name)[0]


def matrices(name):
    """A, B, C, D and dt, and E where there is one."""
    return {key: np.copy(value) for key, value in _entry(name)[1].items()}


def load(name):
    data = matrices(name)
    A, B, C, D, dt = (data[key] for key in ("A", "B", "C", "D", "dt"))
    if "E" in data:
        return ot.dss(A, B, C, D, data["E"], dt=float(dt))
    return ct.ss(A, B, C, D, float(dt))


def _entry(name):
    return _read(folder()).get(name) or pytest.skip(absence(f"plant {name}"))


@cache
def _read(place):
    """The file and the matrices of each plant, by name."""
    found = {}
    for file in sorted(place.glob("*")):
        if file.suffix.lower() in (".npz", ".mat"):
            try:
                found[file.name if file.stem in found else file.stem] = file, _matrices_in(file)
            except (ValueError, OSError) as error:
                print(f"left out {file.name}: {error}", file=sys.stderr)
    return found


def _matrices_in(file):
    """A complete NumPy archive is read without `load_plant`, which is tested against it."""
    if file.suffix == ".npz" and zipfile.is_zipfile(file):
        with np.load(file) as data:
            if set(data) - {"E"} == {*"ABCD", "dt"} and all(data[key].ndim == 2 for key in "ABCD"):
                return dict(data)
    plant = ot.load_plant(file)
    if not isinstance(plant, ct.StateSpace | ot.DescriptorSystem):
        raise ValueError(f"it holds a {type(plant).__name__}")
    data = {key: getattr(plant, key) for key in "ABCDE" if hasattr(plant, key)}
    return data | {"dt": float(plant.dt or 0)}


def random_plant(seed, n, m, p, dt=0, feedthrough=True):
    """A dense plant with poles of size about 1: observable, and usually unstable."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    B, C, D = (rng.standard_normal(shape) for shape in ((n, m), (p, n), (p, m)))
    return ct.ss(A, B, C, D * feedthrough, dt)


def rescaled(plant, seed, decades=3):
    """The plant in other units of states and outputs, and s such that the new x is s * x."""
    rng = np.random.default_rng(seed)
    s, t = (10 ** rng.uniform(-decades, decades, k) for k in (plant.nstates, plant.noutputs))
    A, B = s[:, None] * plant.A / s, s[:, None] * plant.B
    return ct.ss(A, B, t[:, None] * plant.C / s, t[:, None] * plant.D, plant.dt), s
