import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.families.fractional.reference import MIXED, random_fractional, summed


@pytest.mark.parametrize("memory", [None, 20])
def test_outputs_follow_the_summed_recursion(memory):
    plant, T = random_fractional(0, MIXED, stable=True), np.arange(300)
    response = ot.fractional_response(plant, T, np.sin, x0=1, memory=memory)
    X = summed(plant.E, plant.A, plant.B, plant.alpha, np.sin(T)[None], np.ones(4), memory)
    assert_allclose(response.outputs, plant.C @ X + plant.D * np.sin(T), atol=1e-12)


def test_future_inputs_and_a_projected_start_are_reported():
    plant = ot.fractional_system(np.eye(2), [0, -1], [1, 0], alpha=0.5, E=[[0, 1], [0, 0]])
    with pytest.warns(UserWarning, match="future inputs|projected") as caught:
        response = ot.fractional_response(plant, range(4), [0, 0, 1, 1], x0=5)
    assert len(caught) == 2
    assert response.projected
    assert_allclose(response.outputs, [0, 1, 0.5, 0.375], atol=1e-14)


def test_divergence_is_reported_with_its_time():
    with pytest.raises(ot.DivergenceError) as caught:
        ot.fractional_response(ot.fractional_system(1e10, 1, 1, alpha=0.5), range(200), x0=1)
    assert caught.value.time == 31


def test_bad_arguments_are_named():
    plant = ot.fractional_system(-1, 1, 1, alpha=0.5, dt=0.1)
    with pytest.raises(ValueError, match="one sample period"):
        ot.fractional_response(plant, range(5))
    with pytest.raises(TypeError, match="fractional_system"):
        ot.fractional_response(([[-1]], [[1]], [[1]]), range(5))
