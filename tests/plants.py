"""The public benchmark plants, which lie outside the repository, and random plants."""

import csv
from pathlib import Path

import control as ct
import numpy as np
import pytest

import obstoolbox as ot

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "plants").is_dir(), reason="the benchmark files in ../shared are absent"
)


def index():
    """The rows of index.csv by plant name; empty where the folder is absent."""
    path = SHARED / "plants" / "index.csv"
    if not path.exists():
        return {}
    with path.open(newline="", encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def names(most_states=np.inf, with_E=None, prefix=""):
    """Names to parametrise a test with; one skipped case where the folder is absent."""
    found = [
        name
        for name, row in index().items()
        if name.startswith(prefix)
        and int(row["n"]) <= most_states
        and with_E in (None, "E" in matrices(name))
    ]
    return found or [pytest.param("absent", marks=needs_shared)]


def matrices(name):
    if not (SHARED / "plants").is_dir():
        pytest.skip("the benchmark files in ../shared are absent")
    return np.load(SHARED / "plants" / f"{name}.npz")


def load(name):
    data = matrices(name)
    A, B, C, D, dt = (data[key] for key in ("A", "B", "C", "D", "dt"))
    if "E" in data:
        return ot.dss(A, B, C, D, data["E"], dt=float(dt))
    return ct.ss(A, B, C, D, float(dt))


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
