import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obstoolbox as ot


@pytest.mark.parametrize(
    ("g", "box", "options", "true"),
    [
        (lambda x, u: x**3, ([-1], [2]), {}, 12),
        (lambda x, u: np.abs(x), ([-1, -1], 1), {}, 1),
        (lambda x, u: np.tanh(50 * (x[0] - 0.3)), ([-2, -2], 2), {}, 50),
        (lambda x, u: -3.33 * np.sin(x[2]), ([-1, -2, 0.5, -1], 4), {"H": [0, 0, 1, 0]}, 3.33),
        (lambda x, u: np.sin(x[0] - x[1]), ([-1, -1], 1), {"H": [2, -2]}, 0.5),
        (lambda x, u: x[0] * x[1] * u, ([-1, -2], [3, 4]), {"u_lower": -2, "u_upper": 1}, 10),
        (lambda x, u: np.sin(1e6 * x[0]) + 1e-6 * x[1], ([0, 0], [1e-6, 1e6]), {}, 1e6),
        (lambda x, u: 7.0, ([0], [1]), {}, 0),
    ],
)
def test_it_is_just_under_the_true_constant(g, box, options, true):
    found = ot.estimate_lipschitz(g, *box, samples=100, **options)
    assert 0.999 * true <= found.lower_bound <= true * (1 + 1e-9)
    assert "estimate from below" in repr(found)


@settings(max_examples=3)
@given(st.integers(0, 999))
def test_a_linear_function_gives_its_norm(seed):
    M = np.random.default_rng(seed).standard_normal((2, 3))
    found = ot.estimate_lipschitz(lambda x, u: M @ x, [-1, 0, 5], [1, 30, 6], samples=3)
    assert found.lower_bound == pytest.approx(np.linalg.norm(M, 2), rel=1e-6)


def test_a_plant_brings_its_own_structure_and_g_stays_in_the_box():
    def root(x, u):
        assert 1 <= x[0] <= 4
        return np.sqrt(x[0]) + u[0]

    plant = ot.lipschitz_system((np.eye(2), [0, 1], [1, 0]), lambda x, u: 0, G=[0, 1], H=[2, 0])
    plant.g = root
    found = ot.estimate_lipschitz(plant, 1, 4, samples=20)
    assert found.lower_bound == pytest.approx(0.25, rel=1e-3)
    assert found.x[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("g", "options", "message"),
    [
        (lambda x, u: x[0] * x[1], {"H": [1, 0]}, "no gamma holds for this H"),
        (lambda x, u: np.sqrt(x), {}, "must be finite over the box"),
        (lambda x, u: x * u[0], {}, "give u_lower and u_upper"),
        (lambda x, u: x, {"u_lower": 0}, "both u_lower and u_upper"),
        (lambda x, u: x, {"upper": [1, -3]}, "lower must not be over upper"),
        (lambda x, u: x, {"upper": [1, -1]}, "lower must be under upper"),
    ],
)
def test_bad_arguments_are_named(g, options, message):
    with pytest.raises(ValueError, match=message):
        ot.estimate_lipschitz(g, **{"lower": [-1, -1], "upper": 1, **options})
