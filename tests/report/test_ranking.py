"""compare on a log, against predictions that are worked out by hand."""

import control as ct
import numpy as np
import pandas as pd
import pytest

import obstoolbox as ot

A, B, C = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [1]]), np.array([[1, 0]])
NAMES = {"inputs": "force", "outputs": "position", "states": ["x", "v"]}
PLANT = ct.ss(A, B, C, 0.3, **NAMES)
SAMPLED = PLANT.sample(0.05)
T = 0.05 * np.arange(300)


def recorded(plant, noise):
    run = ct.forced_response(plant, T, np.sin(T))
    y = run.outputs + noise * np.random.default_rng(1).standard_normal(len(T))
    return pd.DataFrame({"force": np.sin(T), "position": y, "speed": run.states[1]}, T)


def test_both_forms_of_one_filter_have_its_innovation(tmp_path):
    log = recorded(SAMPLED, 0.1)
    log.iloc[40:45, 1] = np.nan
    log.to_csv(tmp_path / "log.csv", index_label="time")
    forms = {f: ot.kalman_observer(SAMPLED, 1e-4, 1e-2, form=f) for f in ("predictor", "current")}
    x, innovations, errors = np.zeros(2), [], []
    for u, y, speed in log.to_numpy():
        errors.append(speed - x[1])
        innovations.append(y - x[0] - 0.3 * u)
        x = SAMPLED.A @ x + SAMPLED.B[:, 0] * u
        x += forms["predictor"].gain[:, 0] * np.nan_to_num(innovations[-1])
    designs = {"reduced": ot.reduced_observer(SAMPLED, 0.5), **forms}
    table = ot.compare(designs, log=tmp_path / "log.csv", truth={"v": "Speed"})
    expected = np.sqrt(np.nanmean(np.square(innovations[1:])))
    assert table.rms_innovation[list(forms)].tolist() == pytest.approx([expected] * 2)
    assert table.rms_error["predictor"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert table.index[-1] == "reduced"
    assert "is missing" in table.note["reduced"]


@pytest.mark.parametrize("plant", [PLANT, SAMPLED])
def test_a_design_that_copies_the_noise_ranks_last(plant):
    pole = (lambda s: np.exp(0.05 * s)) if plant.dt else (lambda s: s)
    designs = {
        "copies": ot.reduced_observer(plant, pole(-30)),
        "fast": ot.luenberger_observer(plant, pole(-8)),
        "slow": ot.luenberger_observer(plant, pole(-1)),
    }
    table = ot.compare(designs, log=recorded(plant, 0.1))
    assert list(table.index) == ["slow", "fast", "copies"]
    assert table.rms_innovation.min() > 0.08  # none beats the noise
    assert ot.compare(designs, log=recorded(plant, 0)).rms_innovation.max() < 1e-3


def test_a_nonlinear_plant_is_integrated_over_each_step():
    plant = ot.lipschitz_system(
        (A, B, C), lambda x, u: np.array([0, -0.2 * np.sin(x[0])]), gamma=0.2
    )
    time, tight = T[:40], {"rtol": 1e-9, "atol": 1e-12}
    run = ct.input_output_response(plant, time, np.sin(time), [1, 0], solve_ivp_kwargs=tight)
    log = pd.DataFrame({"y[0]": run.outputs, "u[0]": np.sin(time)}, time)
    table = ot.compare([ot.lipschitz_observer(plant)], log=log, x0=[1, 0])
    assert table.rms_innovation.iloc[0] < 1e-3 < np.abs(np.diff(run.outputs)).mean() / 10


def test_a_missing_figure_has_its_reason():
    designs = {
        "perfect": ot.perfect_observer(PLANT),
        "position": ot.functional_observer(PLANT, C),
        "full": ot.luenberger_observer(PLANT, -2),
    }
    table = ot.compare(designs, log=recorded(PLANT, 0), truth={"v": "speed"})
    assert table.rms_innovation.dropna().index.tolist() == ["full"]
    assert "looks ahead" in table.note["perfect"]
    assert "whole state" in table.note["position"]
    assert np.isnan(table.rms_error["position"])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"log": None, "truth": {"v": "speed"}}, TypeError, "truth names columns of a log"),
        ({"truth": {"w": "speed"}}, ValueError, "truth asks for 'w'"),
        ({"truth": {"v": "rate"}}, ValueError, "no column 'rate'"),
        ({"U": 1}, TypeError, "got 'U'"),
        ({"columns": {"force": "F"}}, ValueError, "no column 'F'"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        ot.compare([ot.luenberger_observer(PLANT, -2)], **{"log": recorded(PLANT, 0)} | arguments)


def test_a_filter_beats_a_constant_gain_on_a_log_with_gaps():
    log = recorded(SAMPLED, 0.1)
    log.loc[np.arange(len(T)) % 3 == 1, "position"] = np.nan
    kalman = ot.kalman_filter(PLANT, 1e-4, 1e-2, P0=1e-2)
    designs = {"gain": ot.luenberger_observer(PLANT, -5), "filter": kalman}
    table = ot.compare(designs, log=log, hold_inputs=True)
    assert list(table.index) == ["filter", "gain"]
    own = kalman.filter(log).innovation[:, 1:]
    assert table.rms_innovation["filter"] == pytest.approx(np.sqrt(np.nanmean(own**2)))
