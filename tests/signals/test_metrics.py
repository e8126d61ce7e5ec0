import numpy as np
import pytest

from obstoolbox.signals.metrics import error_metrics

T = np.linspace(0, 10, 10001)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize("time", [T, T**2 / 10], ids=["even", "uneven"])
def test_the_figures_of_an_exponential(time, unit):
    error = unit * np.outer([3, 4], np.exp(-time))
    wanted = {
        "rms_error": unit * 5 / np.sqrt(20),
        "peak_error": unit * 5,
        "final_error": unit * 5 * np.exp(-10),
        "settling_time": np.log(50),
    }
    assert error_metrics(7 + time, error, error) == pytest.approx(wanted, rel=1e-3, abs=0)


def test_an_error_that_persists_never_settles():
    error = np.ones((1, len(T)))
    assert error_metrics(T, error, error)["settling_time"] == np.inf
    assert error_metrics(T, error, error, tolerance=2)["settling_time"] == 0


def test_rounding_has_settled_from_the_start():
    truth = np.sin(T)[None]
    assert error_metrics(T, 1e-16 * truth, truth)["settling_time"] == 0
