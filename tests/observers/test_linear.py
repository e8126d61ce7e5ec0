"""A linear observer goes into python-control as it is."""

import control as ct
import numpy as np
import pytest

import obstoolbox as ot
from tests import plants
from tests.checks import pole_error


def regulated(dt, named):
    A, B, C, _ = ct.ssdata(plants.random_plant(5, 4, 1, 2))
    names = {"states": list("abcd"), "outputs": ["left", "right"], "inputs": "force"}
    plant = ct.ss(A, B, C, 0, dt, **(names if named else {}))
    K, _, poles = ct.lqr(plant, np.eye(4), 1)
    return plant, K, poles


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("design", [ot.luenberger_observer, ot.reduced_observer])
def test_separation_through_create_statefbk_iosystem(design, dt, named):
    plant, K, poles = regulated(dt, named)
    observer = design(plant)
    _, loop = ct.create_statefbk_iosystem(plant, K, estimator=observer)
    assert pole_error(loop.A, np.concatenate([poles, observer.error_poles])) < 1e-5


@pytest.mark.parametrize("dt", [0, 0.1])
def test_separation_for_a_functional_observer_through_interconnect(dt):
    plant, K, poles = regulated(dt, named=True)
    observer = ot.functional_observer(
        plant, K, lambda r: np.linspace(0.3, 0.6, r) * (dt * 10 or -9)
    )
    law = ct.ss([], [], [], [[1, -1]], inputs=["r", "zhat[0]"], outputs="force")
    loop = ct.interconnect([plant, observer, law], inputs="r", outputs=["left", "right"])
    assert pole_error(loop.A, np.concatenate([poles, observer.error_poles])) < 1e-5


def test_responses_algebra_and_views():
    plant, _, _ = regulated(0, named=True)
    observer = ot.luenberger_observer(plant)
    T = np.linspace(0, 1, 11)
    inputs = np.vstack([np.sin(T), np.cos(T), T])
    response = ct.forced_response(observer, T, inputs).outputs
    np.testing.assert_allclose(response, observer.estimate(inputs[:2], inputs[2:], T), atol=1e-10)
    assert observer["a_hat", "left"].shape == (1, 1)
    np.testing.assert_allclose((2 * observer)(1j), 2 * observer(1j))
    assert observer.sample(0.1).dt == 0.1
    assert ct.bode_plot(observer[0, 0]).lines.size
    assert observer.copy(name="twin").name == "twin"
    assert "left, right, force" in str(observer)
    assert "<table" in observer._repr_html_()
