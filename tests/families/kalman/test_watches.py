"""Measurements without noise must agree with each other and with the model."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_exact_sensors_that_disagree_draw_a_warning(unit, method):
    plant = ct.ss(1, 0, [[1], [2]], [[0], [1]], 1, outputs=["a", "b"])
    run = getattr(ot.kalman_filter(plant, Q=unit**2, R=0, P0=unit**2), method)
    x, u = unit * np.array([[0.3, 0, -0.7, 0.1], [1, 2, 3, 4]])
    y = np.array([x, 2 * x + u])
    y[1, 0] = np.nan
    assert_allclose(run(y, u).mean[0], x, atol=1e-12 * unit)
    y[1, 2] += 0.01 * unit
    with pytest.warns(UserWarning, match="'b' no noise, but at row 2 it is") as caught:
        run(y, u)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_exact_angle_may_differ_by_turns_but_not_from_the_model():
    plant = ct.ss(1, 1, 1, 0, 1, outputs="angle")
    stream = ot.kalman_filter(plant, Q=0, R=0, P0=1, angles=["angle"]).stream()
    for y in (3, 4 - 2 * np.pi, 5 - 2 * np.pi):
        stream.step(y, 1)
    with pytest.warns(UserWarning, match="at row 3 it is 0.5 away"):
        stream.step(6.5, 1)
    assert_allclose(stream.step(7.5, 1), 7)
