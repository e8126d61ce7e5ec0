"""Perfect observers at work: in simulation, on records and in loops."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests import plants
from tests.descriptor_plants import hidden_plant
from tests.families.perfect.test_design import KINDS, paper_plant

pytestmark = pytest.mark.filterwarnings("ignore:x0 .*is not consistent")

T = np.linspace(0, 10, 2001)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "plant", [paper_plant(0.01), plants.random_plant(1, 5, 2, 2), hidden_plant(1).plant]
)
def test_the_error_is_rounding_from_the_start(plant, kind):
    U = np.sin(np.outer(1 + np.arange(plant.ninputs), T[:400]))
    run = ot.simulate(ot.perfect_observer(plant, kind), T[:400], U, x0=np.arange(plant.nstates))
    assert np.abs(run.error[:, 1:]).max() < 1e-10 * np.abs(run.x).max()


@pytest.mark.parametrize("plant", [paper_plant(0.01, dt=1), hidden_plant(1, dt=1).plant])
def test_a_discrete_record_is_reconstructed_with_the_stated_delay(plant):
    steps, observer = np.arange(20), ot.perfect_observer(plant)
    U = np.random.default_rng(0).standard_normal((plant.ninputs, 20))
    truth = ot.descriptor_response(plant, steps, U, x0=np.ones(plant.nstates))
    delay, y = observer.delay, np.atleast_2d(truth.outputs)
    late = ct.forced_response(observer.realizable(), steps, np.vstack([y, U])).outputs
    for estimate in np.asarray(observer.estimate(y, U)), late:
        assert_allclose(estimate[:, delay:], truth.states[:, :-delay], atol=1e-7)


def test_a_noisy_record_is_smoothed():
    observer = ot.perfect_observer(paper_plant())
    truth = ct.forced_response(paper_plant(), T, np.sin(T))
    y = truth.outputs + 1e-3 * np.random.default_rng(0).standard_normal(len(T))
    smooth, raw = (
        np.std((np.asarray(observer.estimate(y, np.sin(T), T, **how)) - truth.states)[2, 200:-200])
        for how in ({}, {"window": 0})
    )
    assert smooth < 0.02 < 10 < raw


def test_the_realizable_form_is_the_observer_behind_a_butterworth_filter():
    observer, s = ot.perfect_observer(paper_plant()), 3j
    filtered = observer.realizable(50)
    assert isinstance(filtered, ct.StateSpace)
    assert "approximation" in filtered.name
    assert_allclose(filtered(s), observer(s) / ((s / 50) ** 2 + 2**0.5 * s / 50 + 1), atol=1e-10)
    with pytest.raises(TypeError, match="bandwidth"):
        observer.realizable()


def test_the_certificate_fails_on_another_plant():
    other = paper_plant()
    other.A[0, 1] = 1.001
    assert not ot.verify(ot.perfect_observer(paper_plant()), other)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_through_it_is_state_feedback(kind):
    plant = paper_plant(0.01)
    K, x0 = ct.place(plant.A, plant.B, [-1, -2, -3]), [1, -1, 2]
    run = blocks.closed_loop(plant, ot.perfect_observer(plant, kind), K, x0=x0).simulate(T)
    ideal = ct.initial_response(ct.ss(plant.A - plant.B @ K, plant.B, plant.C, 0), T, x0)
    assert_allclose(run["x"], ideal.states, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_round_a_singular_plant_is_state_feedback(kind):
    plant, slow, Z = hidden_plant(2)
    B = np.linalg.pinv(plant.E @ Z[:4].T) @ plant.B
    gain = ct.place(slow, B, [-1, -2, -3, -4])
    loop = blocks.closed_loop(plant, ot.perfect_observer(plant, kind), gain @ Z[:4], x0=Z[0])
    ideal = ct.initial_response(ct.ss(slow - B @ gain, B, np.eye(4), 0), T, [1, 0, 0, 0])
    assert_allclose(Z[:4] @ loop.simulate(T)["x"], ideal.states, atol=1e-6)
