"""Settings for the tests and the docstring examples: no screen, and repeatable runs."""

import os

# The matrices are small, and parallel workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

from tests import plants

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption("--plants", metavar="FOLDER", help="a folder of plants to test the designs on")


def pytest_configure(config):
    plants.use_folder(config.getoption("plants"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
