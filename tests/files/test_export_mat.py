"""Observers in MATLAB files, read back by SciPy and by `load_plant`."""

import os

import control as ct
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import obstoolbox as ot
from tests.systems.stored import DESIGNS

COMMON = {"A", "B", "C", "D", "Ts", "InputName", "OutputName", "StateName", "design"}
EXTRAS = {"perfect": ["E"], "lipschitz": ["G", "H", "gamma"], "fractional": ["E", "alpha"]}
EXTRAS |= {"witczak": EXTRAS["lipschitz"], "fractional_lmi": EXTRAS["fractional"]}
# Filters and proven observers have other variables, which their families' tests check.
LINEAR = ["luenberger", "reduced", "kalman", "functional", "static", "unknown_input"]
LINEAR += ["custom", "lmi", "descriptor", "kalman_with_noise", "margin"]


@pytest.mark.parametrize("family", [*LINEAR, *EXTRAS])
def test_format_1(tmp_path, family):
    observer, extras = DESIGNS[family](), EXTRAS.get(family, [])
    path = ot.export_mat(observer, tmp_path / "new" / "observer")
    assert path == tmp_path / "new" / "observer.mat"
    saved = scipy.io.loadmat(path)
    assert {key for key in saved if not key.startswith("__")} == COMMON | set(extras)
    for key in "ABCD":
        assert_array_equal(saved[key], getattr(observer, key), strict=True)
    for key in extras:
        assert_array_equal(saved[key].squeeze(), np.squeeze(getattr(observer, key)))
    assert saved["Ts"] == observer.dt
    assert [name.item() for name in saved["InputName"][:, 0]] == ["pos", "temp", "force"]
    about = saved["design"][0, 0]
    assert (about["format"], about["measurements"], about["method"]) == (1, 2, observer.method)
    assert about["label"] == observer.label
    assert_array_equal(about["functional"], observer.functional)
    assert_array_equal(about["gain"], np.zeros((0, 0)) if observer.gain is None else observer.gain)


@pytest.mark.filterwarnings("error::UserWarning")
def test_load_plant_reads_it_back(tmp_path):
    observer = ot.luenberger_observer(ct.ss(0.5, 1, 1, 0, True, outputs="kąt θ", states="x"))
    system = ot.load_plant(ot.export_mat(observer, tmp_path / "observer.mat"))
    assert system.dt is True
    assert (system.input_labels, system.output_labels) == (["kąt θ", "u[0]"], ["x_hat"])
    assert_array_equal(system.B, observer.B)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    (tmp_path / "observer.mat").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        ot.export_mat(DESIGNS["luenberger"](), tmp_path / "observer.mat")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_bad_arguments(tmp_path):
    with pytest.raises(TypeError, match="must be an observer design"):
        ot.export_mat(tmp_path / "observer.mat", DESIGNS["luenberger"]())
    with pytest.raises(IsADirectoryError, match="is a folder"):
        ot.export_mat(DESIGNS["luenberger"](), tmp_path)


def test_a_version_number_is_no_suffix_and_a_folder_no_file(tmp_path):
    observer = ot.luenberger_observer(([[0]], [[1]], [[1]]))
    assert ot.export_mat(observer, tmp_path / "motor_v1.2").name == "motor_v1.2.mat"
    for export in (ot.export_mat, ot.export_c):
        with pytest.raises(ValueError, match="is a folder"):
            export(observer, f"{tmp_path}/new/")
