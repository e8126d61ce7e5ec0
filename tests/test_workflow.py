"""From a nonlinear model and a logger's file to tuned estimates, a proof and C, in one program."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot

NOISE, CAPACITY, SAMPLES = 0.01, 3600, 600


def update(t, x, u, params):
    return [u[0] / params["capacity"], (0.03 * u[0] - x[1]) / 30]


def voltage(t, x, u, params):
    return 3.3 + 0.6 * x[0] + 0.3 * x[0] ** 2 + x[1] + 0.03 * u[0]


def write_drive(path):
    """A log of the cell's exact solution under held currents, with noise on the voltage alone."""
    random, x, rows = np.random.default_rng(0), np.array([0.9, 0.0]), []
    for t, current in enumerate(np.repeat(random.uniform(-4, 1, SAMPLES // 20), 20)):
        rows.append([t, current, voltage(t, x, [current], {}) + random.normal(0, NOISE), x[0]])
        x = [x[0] + current / CAPACITY, 0.03 * current + (x[1] - 0.03 * current) * np.exp(-1 / 30)]
    columns = ["Time [s]", "Current [A]", "Voltage [V]", "reference_soc"]
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
    return path


@pytest.mark.filterwarnings("error")
def test_from_a_model_and_a_log_to_estimates_a_proof_and_code(tmp_path):
    names = {"states": ["soc", "v1"], "inputs": "current", "outputs": "voltage"}
    cell = ct.nlsys(update, voltage, **names, params={"capacity": CAPACITY})
    log = ot.read_log(write_drive(tmp_path / "drive.csv"))

    ekf = ot.extended_kalman_filter(cell, 0, 1e-2, x0=[0.65, 0], P0=[0.09, 1e-4])
    ekf = ot.fit_noise(ekf, log)
    assert_allclose(ekf.R, NOISE**2, rtol=0.2)
    result = ekf.smooth(log)
    assert len(result.plot().axes) == 2
    assert result.diagnostics()["believable"].all()
    assert np.abs(result.mean[0] - log["reference_soc"]).max() < 0.005

    proven = ot.nonlinear_observer(cell, ([0, -1], [1, 1]), decay=0.002)
    table = ot.compare({"EKF": ekf, "proven": proven}, log=log, truth={"soc": "reference_soc"})
    assert list(table.index) == ["EKF", "proven"]
    assert table.loc["EKF", "rms_error"] < 0.01

    header, _ = ot.export_c(ekf, tmp_path / "firmware" / "cell", dt=1)
    assert "cell_step(" in header.read_text()
