"""Exported C for empty dimensions, for names that collide, and under any print options."""

import shutil
import subprocess

import numpy as np
import pytest

import obstoolbox as ot
from obstoolbox.systems.statespace import state_space

SMALL = [[-0.5, 0.2], [-0.3, -0.8]], [[0], [1]], [[1, 0]]


def empty_designs():
    """No inputs; and then no states, no measurement in use, or no values of g."""
    for dt in 0, 0.01:
        plant = state_space(-0.5 * np.eye(1), np.ones((1, 0)), np.eye(1), np.ones((1, 0)), dt)
        yield ot.luenberger_observer(plant)
        yield ot.functional_observer(plant, [[1]])
        yield ot.functional_observer(plant, [[0]])
        for G in np.ones((1, 1)), np.ones((1, 0)):
            nonlinear = ot.lipschitz_system(plant, lambda x, u, G=G: G.T @ x / 9, 0.2, G=G)
            yield ot.lipschitz_observer(nonlinear)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_empty_dimensions_compile_without_a_warning(tmp_path):
    designs = enumerate(empty_designs())
    sources = [ot.export_c(design, tmp_path / f"case{k}", dt=0.01)[1] for k, design in designs]
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O1", "-c"]
    done = subprocess.run(["cc", *flags, *sources], cwd=tmp_path, capture_output=True, text=True)
    assert not done.returncode, done.stderr


def test_a_name_that_loses_its_letters_warns(tmp_path):
    with pytest.warns(UserWarning, match=r"prefix observer in C.*name=") as caught:
        ot.export_c(ot.luenberger_observer(SMALL), tmp_path / "мотор", dt=0.01)
    assert caught[0].filename == __file__


def test_a_prefix_that_another_header_has_warns(tmp_path):
    observer = ot.luenberger_observer(SMALL)
    for _ in range(2):  # replacing a file is no collision
        ot.export_c(observer, tmp_path / "left-wheel", dt=0.01)
    with pytest.warns(UserWarning, match=r"left-wheel.h uses it too"):
        ot.export_c(observer, tmp_path / "Left_wheel", dt=0.01)


def test_digits_do_not_follow_the_print_options(tmp_path):
    observer, options = ot.luenberger_observer(SMALL), {"dt": 0.01, "precision": "float"}
    plain = ot.export_c(observer, tmp_path / "cart", **options)[1].read_text()
    with np.printoptions(legacy="1.13", precision=2):
        assert ot.export_c(observer, tmp_path / "cart", **options)[1].read_text() == plain
