import control as ct
import numpy as np
import pytest

import obstoolbox as ot
from tests import plants

SCALAR = [[1]], [[1]], [[1]]


def test_figures_of_a_first_order_observer():
    row = ot.compare({"one": ot.luenberger_observer(SCALAR, -3)}).loc["one"]  # 4 / (s + 3)
    assert (row["method"], row["order"]) == ("luenberger", 1)
    assert row["decay_rate"] == pytest.approx(3)
    assert row["settling_time"] == pytest.approx(np.log(50) / 3, rel=1e-3)
    assert row["noise_gain"] == pytest.approx(4 / np.sqrt(6))
    assert row["peak_noise_gain"] == pytest.approx(4 / 3)
    assert row["residual"] < 1e-14


def test_unbounded_figures_are_infinite():
    plant = plants.random_plant(0, 3, 1, 1, dt=0.5)
    table = ot.compare([ot.luenberger_observer(plant, "deadbeat"), ot.reduced_observer(SCALAR)])
    assert list(table.index) == ["luenberger", "reduced"]
    assert list(table["decay_rate"]) == [np.inf, np.inf]
    assert list(table["settling_time"]) == [1.5, 0]
    assert table.loc["reduced", "noise_gain"] == np.inf
    assert table.loc["reduced", "peak_noise_gain"] == pytest.approx(1)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_settling_time_counts_the_transient(dt):
    observer = ot.luenberger_observer(plants.random_plant(1, 4, 1, 1, dt), 0.9 if dt else -1)
    T = np.arange(0, 60, dt or 0.01)
    free = ct.ss(observer.A, observer.B, np.eye(4), 0, dt)
    size = np.linalg.norm([ct.initial_response(free, T, x).outputs for x in np.eye(4)], axis=(0, 1))
    expected = T[np.flatnonzero(size > 0.02 * size[0])[-1] + 1]
    assert ot.compare(observer)["settling_time"].item() == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize("design", [ot.luenberger_observer, ot.reduced_observer])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_peaking_is_that_of_simulated_errors(design, dt):
    observer = design(plants.random_plant(1, 4, 1, 1, dt), 0.5 if dt else -4)
    T = np.arange(0, 4, dt or 0.002)
    size = np.linalg.norm([ot.simulate(observer, T, x0=x).error for x in np.eye(4)], axis=(0, 1))
    assert size.max() > 10
    assert ot.compare(observer)["peaking"].item() == pytest.approx(size.max() / 2, rel=1e-3)


def test_peaking_of_a_fractional_observer_includes_the_memory():
    plant = ot.fractional_system([[-0.02, 3], [0, -0.02]], [0, 1], [1, 0], alpha=0.6)
    observer, T = ot.custom_observer(plant, [[0.01], [0]]), np.arange(300)
    size = np.linalg.norm([ot.simulate(observer, T, x0=x).error for x in np.eye(2)], axis=(0, 1))
    assert size.argmax() > 1
    assert ot.compare(observer)["peaking"].item() == pytest.approx(size.max() / np.sqrt(2))


def test_peaking_without_a_transient():
    designs = [ot.luenberger_observer(SCALAR), ot.reduced_observer(SCALAR)]
    table = ot.compare([*designs, ot.perfect_observer(SCALAR)])
    np.testing.assert_allclose(table["peaking"], [1, 0, np.nan])


def test_a_scenario_adds_the_errors():
    T = np.linspace(0, 5, 5001)
    row = ot.compare([ot.luenberger_observer(SCALAR, -3)], T, x0=2).iloc[0]  # e = 2 exp(-3 t)
    assert row["peak_error"] == pytest.approx(2)
    assert row["rms_error"] == pytest.approx(np.sqrt(4 / 6 / 5), rel=5e-3)


def test_designs_of_one_method_get_rows_of_their_own():
    assert len(set(ot.compare([ot.luenberger_observer(SCALAR, -k) for k in (1, 2, 3)]).index)) == 3


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"designs": {}}, ValueError, "at least one"),
        (
            {"designs": {"plant": ct.ss(*SCALAR, 0)}},
            TypeError,
            r"designs\['plant'\].*custom_observer",
        ),
        ({"designs": [ot.reduced_observer(SCALAR)], "x0": 1}, TypeError, "give T"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        ot.compare(**arguments)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_K_puts_state_and_functional_observers_on_one_scale(dt):
    plant, K = plants.random_plant(3, 4, 1, 2, dt), np.array([[1.0, -2, 0, 3]])
    full = ot.luenberger_observer(plant)
    by_hand = ct.ss(full.A, full.B, K @ full.C, K @ full.D, dt)
    designs = {"state": full, "functional": ot.custom_observer(plant, 5 * by_hand, 5 * K)}
    T = 0.1 * np.arange(30)
    table = ot.compare(designs, T, K=K, x0=1, measurement_noise=0.1)
    figures = [
        "settling_time",
        "noise_gain",
        "peak_noise_gain",
        "peaking",
        "rms_error",
        "peak_error",
    ]
    np.testing.assert_allclose(*table[figures].to_numpy(), rtol=1e-6)
    assert table.noise_gain["state"] == pytest.approx(ct.norm(by_hand[:, :2], 2))
    with pytest.raises(ValueError, match="'functional' does not estimate K x"):
        ot.compare(designs, K=[[1, 0, 0, 0]])
