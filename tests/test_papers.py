"""The script of each paper runs, and gives the published numbers."""

import runpy
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda paper: runpy.run_path(str(EXAMPLES / f"paper_{paper}.py"), run_name="__main__")


def test_every_script_has_a_test():
    assert all(f"test_{p.stem[6:]}" in globals() for p in EXAMPLES.glob("paper_*.py"))


def test_kaczorek(run, capsys):
    script = run("kaczorek")
    assert_allclose(script["to_form"], np.eye(4), atol=1e-12)
    for name, paper in script["EXAMPLES"].items():
        for key in "GHLM":
            assert_allclose(script["found"][name][key], paper[key], atol=1e-12)
        assert_allclose(script["designs"][name].error_poles, np.diag(paper["F"]), atol=1e-9)
    assert capsys.readouterr().out.count("certificate: True") == 3


def test_zhang_chen(run):
    script = run("zhang_chen")
    assert script["form"].indices == (3, 2)
    assert_allclose(script["form"].transform, np.eye(5), atol=1e-12)
    for key, paper in script["PAPER"].items():
        assert_allclose(script["found"][key], paper, atol=1e-6)


def test_slawinski_kaczorek(run):
    script = run("slawinski_kaczorek")
    assert len(script["found"]) == 2
    for title, found in script["found"].items():
        for key, paper in script["PAPER"].items():
            assert_allclose(found[key], paper, atol=1e-12)
        equations = [line.split(" = ")[1] for line in script["polynomial"][title].equations()]
        assert equations == ["y", "y' - u", "y'' - u' - 2 u"]


def test_witczak(run):
    script = run("witczak")
    converged = {"system (65)": [0.6782, 0.7999, 0.7998], "system (66)": [0.5564, 0.6429, 0.5479]}
    for name, gammas in converged.items():
        assert_allclose(script["columns"][name, "here"][:3], gammas, atol=1e-4)
        assert np.all(np.array(gammas) >= script["SYSTEMS"][name][2])
        A, C, printed = script["SYSTEMS"][name]
        for gamma, gain in zip(printed, script["GAINS"][name], strict=True):
            error = ct.ss(A - np.array(gain) @ C, np.eye(len(A)), np.eye(len(A)), 0, 1)
            assert gamma * ct.linfnorm(error)[0] < 1


def test_fractional(run):
    script = run("fractional")
    assert np.all(script["slack"] > 0)
    assert script["published"].certificate
    assert script["error"][100] == pytest.approx(1507, abs=1)
    assert script["slope"] == pytest.approx(-1.6, abs=0.01)
