"""Ordinary observers of descriptor plants."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests import plants
from tests.checks import is_stable
from tests.descriptor_plants import circuit, hidden_plant, observer_error

pytestmark = pytest.mark.filterwarnings("ignore:x0 .*is not consistent")

DESIGNS = {
    "luenberger": ot.luenberger_observer,
    "reduced": ot.reduced_observer,
    "kalman": lambda plant: ot.kalman_observer(
        plant, np.eye(plant.ninputs), np.eye(plant.noutputs), G=plant.B
    ),
    "functional": lambda plant: ot.functional_observer(plant, np.ones((1, plant.nstates))),
}


def assert_observes(observer, plant):
    assert isinstance(observer, ct.StateSpace)
    assert ot.verify(observer)
    assert is_stable(observer.A, plant.dt)
    assert observer_error(observer, plant, observer.functional) < 1e-6


@pytest.mark.parametrize("decades", [0, 3])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("name", DESIGNS)
def test_hidden_plants_of_index_three(name, dt, decades):
    for seed in range(3):
        plant = hidden_plant(seed, dt=dt, derivatives=False, decades=decades).plant
        assert_observes(DESIGNS[name](plant), plant)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_derivative_that_an_output_reveals_is_no_obstacle(name):
    assert_observes(DESIGNS[name](circuit()), circuit())


@pytest.mark.parametrize("name", DESIGNS)
def test_a_derivative_that_nothing_reveals_points_to_the_perfect_observer(name):
    given = circuit()
    plant = ot.dss(given.A, given.B, [[0, 1, 0]], 0, given.E)
    with pytest.raises(ot.NoObserverError, match="perfect_observer"):
        DESIGNS[name](plant)
    assert_observes(ot.functional_observer(plant, [[1, 1, 0]]), plant)


@pytest.mark.parametrize("name", plants.names(prefix="dae_"))
def test_the_benchmarks_get_a_luenberger_observer(name):
    plant = plants.load(name)
    assert_observes(ot.luenberger_observer(plant), plant)


def test_a_plant_whose_slow_part_is_too_inexact_is_refused_for_that():
    with pytest.raises(ot.AccuracyError, match="slow part"):
        ot.luenberger_observer(plants.load("mor_mna1"))


def test_simulation_estimation_and_comparison_agree():
    plant, T = hidden_plant(2, derivatives=False).plant, np.linspace(0, 4, 2001)
    observer = ot.luenberger_observer(plant, [-6, -7, -8, -9])
    U = np.array([np.sin(T), np.cos(T)])
    run = ot.simulate(observer, T, U, x0=np.ones(8))
    size = np.abs(run.x).max()
    assert_allclose(run.x, ot.descriptor_response(plant, T, U, x0=np.ones(8)).states, atol=1e-8)
    assert np.abs(run.error[:, -1]).max() < 1e-6 * size
    assert_allclose(observer.estimate(run.y, U, T), run.estimate, atol=1e-3 * size)
    table = ot.compare([observer, ot.perfect_observer(plant)], T, U=U, x0=np.ones(8))
    assert table["order"].iloc[0] == 4


def test_a_closed_loop_obeys_the_separation_principle():
    plant, slow, Z = hidden_plant(2, derivatives=False)
    B = (plant.B.T @ np.linalg.pinv(plant.E @ Z[:4].T).T).T
    gain = ct.place(slow, B, [-1, -2, -3, -4]) @ Z[:4]
    observer = ot.luenberger_observer(plant, [-6, -7, -8, -9])
    loop = blocks.closed_loop(plant, observer, gain, x0=Z[0])
    poles = loop.poles()["pole"].to_numpy()
    assert_allclose(np.sort(poles.real), [-9, -8, -7, -6, -4, -3, -2, -1], rtol=1e-5)
    assert np.abs(loop.simulate(np.linspace(0, 25, 251))["x"][:, -1]).max() < 1e-6


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(
    "C", [[[1, 1, 0, 0]], [[1, 1, 0, 0], [0, 0, 1, 0]], [[1, 1, 0, 0], [1, 0, 0, 0]]]
)
def test_a_kalman_filter_of_outputs_that_hold_a_second_derivative(C, dt):
    E = np.diag([1.0, 0, 0, 0]) + np.diag([0, 1, 1], 1)
    plant = ot.dss(np.diag([0.5, 1, 1, 1]), [[1], [0], [0], [1]], C, 0, E, dt)
    assert_observes(ot.kalman_observer(plant, 1, 1), plant)


@pytest.mark.parametrize("seed", range(3))
def test_a_kalman_filter_of_a_hidden_plant_whose_outputs_hold_derivatives(seed):
    plant = hidden_plant(seed)[0]
    assert_observes(ot.kalman_observer(plant, 1, 1), plant)
