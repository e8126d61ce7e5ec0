"""The scoreboard on a user's own folder of plants, and its judges on spoilt answers."""

from argparse import Namespace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

import obstoolbox as ot
from benchmarks.scoreboard import judges
from benchmarks.scoreboard.__main__ import chosen_cases, judge
from tests import plants

PLANT = plants.random_plant(0, 3, 1, 1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(plants.VARIABLE, str(tmp_path))
    matrices = {key: getattr(PLANT, key) for key in "ABCD"}
    np.savez(tmp_path / "whole.npz", **matrices, dt=0.0)
    scipy.io.savemat(tmp_path / "sampled.mat", matrices | {"Ts": 0.1})
    (tmp_path / "broken.npz").write_text("no archive")


def test_any_folder_needs_no_index(folder, capsys):
    assert plants.available() == ["sampled", "whole"]
    assert "left out broken.npz" in capsys.readouterr().err
    assert plants.load("sampled").dt == 0.1
    assert judge("observability", "whole") is None
    with pytest.raises(pytest.skip.Exception, match="no plant other in"):
        plants.load("other")


@pytest.mark.parametrize("entrant", ["Kalman filter", "nonlinear", "canonical, block"])
@pytest.mark.parametrize("name", ["sampled", "whole"])
def test_verdicts(folder, entrant, name):
    assert judge(entrant, name) == ("verified", "")


def test_the_parts_make_up_the_whole(folder):
    def cases(*part):
        return chosen_cases(Namespace(part=part, states=9, family="", plant=""))

    assert sorted(cases(1, 2) + cases(2, 2)) == sorted(cases(1, 1))
    assert len(cases(1, 2)) == len(cases(2, 2)) > 0


def test_the_judges_find_faults():
    y, u = np.ones((2, 1, 5))
    result = ot.kalman_filter(PLANT, 1.001, 1, P0=1).filter(y, u, np.arange(5))
    assert "is off" in judges.filtered(result, PLANT, y, u, 1)
    open_loop = SimpleNamespace(lyapunov=np.eye(3), gain=np.zeros((3, 1)), decay=1)
    assert "decays at" in judges.contracting(open_loop, PLANT)
    form = ot.observable_canonical_form(PLANT)
    form.system.A[0, -1] *= 1.001
    assert "is off" in judges.canonical(form, PLANT, "luenberger")
