"""The exported C of a Kalman filter, built with gcc and run against the filter in Python."""

import subprocess

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests.families.kalman.reference import LEVEL, cart, random_problem, static
from tests.files.test_export_c import build

DRIVER = r"""
#include <stdio.h>
#include "kf.h"
int main(void)
{
    kf_state state;
    kf_real s[KF_NY + KF_NU], out[3 * KF_NE + 2];
    kf_init(&state, NULL);
    while (fread(s, sizeof s, 1, stdin)) {
        kf_preview(&state, s, KF_NU ? s + KF_NY : NULL, out + KF_NE);
        kf_step(&state, s, KF_NU ? s + KF_NY : NULL, out);
        kf_std(&state, out + 2 * KF_NE);
        out[3 * KF_NE] = state.nis;
        out[3 * KF_NE + 1] = (kf_real)state.rejected;
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""


def assert_c_agrees(folder, design, y, u, precision="double", dt=None):
    _, source = ot.export_c(design, folder / "kf", precision=precision, dt=dt)
    (folder / "main.c").write_text(DRIVER)
    build("-O1", source, folder / "main.c", "-lm", "-o", folder / "main")
    dtype, tol = (np.float32, 1e-3) if precision == "float" else (float, 1e-9)
    data, n = np.vstack([y, u]).T.astype(dtype).tobytes(), design.order
    printed = subprocess.run([folder / "main"], input=data, capture_output=True, check=True).stdout
    found = np.frombuffer(printed, dtype).reshape(-1, 3 * n + 2).T
    wanted = design.filter(y, u, dt)
    assert_array_equal(found[:n], found[n : 2 * n])
    rows = np.vstack([wanted.mean, wanted.std, wanted.nis, wanted.rejected])
    assert_allclose(found[n:], rows, rtol=tol, atol=tol)
    return wanted


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("plain", [True, False])
def test_the_code_equals_the_filter_on_a_log_with_gaps(tmp_path, precision, plain):
    plant, noise, y, u = random_problem(2, m=2 * (not plain), p=3, count=200)
    y[0, 50] = 1000
    if not plain:
        N = 0.3 * np.linalg.cholesky(noise["Q"]) @ np.linalg.cholesky(noise["R"]).T
        noise |= {"P0": None, "N": N, "angles": {1: 3.0}, "gate": 0.99999}
    wanted = assert_c_agrees(tmp_path, ot.kalman_filter(plant, **noise), y, u, precision)
    assert wanted.rejected[50] != plain


def test_a_continuous_plant_is_sampled_at_dt(tmp_path):
    design, rng = ot.kalman_filter(cart(), [0, 1], 0.1), np.random.default_rng(0)
    assert_c_agrees(tmp_path, design, *rng.normal(size=(2, 1, 50)), dt=0.1)
    with pytest.raises(ValueError, match="needs the sample time dt"):
        ot.export_c(design, tmp_path / "kf")


def test_a_filter_without_any_noise(tmp_path):
    design = ot.kalman_filter(static([[0.3, 0.7], [0.6, 1.4]]), 0, 0, P0=1)
    assert_c_agrees(tmp_path, design, np.tile([[1.0], [2.0]], 5), np.zeros((0, 5)))


def test_float_is_refused_or_warned_of_where_it_will_not_do(tmp_path):
    with pytest.raises(ValueError, match="variance of 1e-50 does not fit a float"):
        ot.export_c(ot.kalman_filter(LEVEL, 1, 1e-50), tmp_path / "kf", precision="float")
    with pytest.warns(UserWarning, match="in float this observer") as caught:
        ot.export_c(ot.kalman_filter(LEVEL, 1e-12, 1), tmp_path / "kf", precision="float")
    assert caught[0].filename == __file__


def test_the_mat_file_holds_the_plant_and_the_noise(tmp_path):
    design = ot.kalman_filter(cart(), [0, 2], 3, x0=[4, 5], P0=6, angles="pos", gate=0.99, dt=0.1)
    path = ot.export_mat(design, tmp_path / "kf")
    saved = scipy.io.loadmat(path, simplify_cells=True)
    for key in ("Q", "R", "G", "N", "x0", "P0"):
        assert_array_equal(saved[key], np.squeeze(getattr(design, key)))
    about = saved["design"]
    assert_array_equal(about["plant"]["A"], design.plant.A)
    assert (about["kind"], about["gate"], about["periods"]) == ("filter", 0.99, 2 * np.pi)
    assert (saved["Ts"], about["plant"]["Ts"]) == (0.1, 0)
    assert_array_equal(ot.load_plant(path, "design.plant").A, design.plant.A)


def test_the_code_joins_two_compasses_and_gates_each(tmp_path):
    plant = np.zeros((1, 1)), np.zeros((1, 0)), np.ones((2, 1)), np.zeros((2, 0))
    design = ot.kalman_filter(plant, 1e-3, 0.01, angles=[0, 1], gate=0.999)
    y = np.array([[3.1, 1, 3.1, 1, 2.8], [-3.1, -3.1, 1, 1, -2.8]])
    wanted = assert_c_agrees(tmp_path, design, y, np.zeros((0, 5)), dt=1)
    assert_array_equal(wanted.rejected_outputs, [[0, 1, 0, 1, 1], [0, 0, 1, 1, 1]])
