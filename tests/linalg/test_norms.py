import control as ct
import numpy as np
import pytest

from obstoolbox.linalg.norms import h2_norm, hinf_norm
from tests.plants import random_plant


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("p", [1, 9])
def test_norms_agree_with_python_control_in_any_units(dt, p):
    A, B, C, D = ct.ssdata(random_plant(0, 4, 2, p, feedthrough=bool(dt)))
    A = A / 3 if dt else A - 2 * np.eye(4)
    s = np.array([1e-5, 1, 1e3, 1e6])
    scaled = s[:, None] * A / s, s[:, None] * B, C / s, D, bool(dt)
    system = ct.ss(A, B, C, D, dt)
    assert h2_norm(*scaled) == pytest.approx(ct.norm(system, 2), rel=1e-8)
    assert hinf_norm(*scaled) == pytest.approx(ct.linfnorm(system)[0], rel=1e-6)


def test_unbounded_norms_are_infinite():
    one = np.ones((1, 1))
    assert h2_norm(-one, one, one, one, False) == np.inf
    assert h2_norm(one, one, one, 0 * one, False) == np.inf
    assert hinf_norm(one, one, one, one, True) == np.inf
