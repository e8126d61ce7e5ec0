"""The design of perfect observers."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests import plants
from tests.checks import forward_error
from tests.descriptor_plants import hidden_plant, observer_error
from tests.test_robustness import build

KINDS = ["reduced", "full", "polynomial"]
#: x1 = y, x2 = y' - u, x3 = y'' - u' - 2 u
PAPER = [[[1, 0], [0, -1], [0, -2]], [[0, 0], [1, 0], [0, -1]], [[0, 0], [0, 0], [1, 0]]]


def paper_plant(last=-10, dt=0):
    return ct.ss([[0, 1, 0], [0, 0, 1], [-1, -1, last]], [[1], [2], [1]], [[1, 0, 0]], 0, dt)


@pytest.mark.parametrize("last", [-10, 0.01])
@pytest.mark.parametrize("kind", KINDS)
def test_the_examples_of_the_paper(kind, last):
    observer = ot.perfect_observer(paper_plant(last), kind)
    assert_allclose(observer.coefficients, PAPER, atol=1e-12)
    assert kind == "polynomial" or observer.order == 3


def test_from_the_transfer_to_the_state():
    plant = paper_plant()
    P = ct.tf(ct.ss(plant.A, plant.B, np.eye(3), 0))
    assert_allclose(ot.perfect_observer(P, "polynomial", C=plant.C).coefficients, PAPER, rtol=1e-9)


def test_orders_and_degrees():
    plant = plants.random_plant(0, 6, 2, 3)
    assert ot.perfect_observer(plant).order == 6 - 3 + 1
    assert ot.perfect_observer(plant, chains=3).degree == 1
    assert ot.perfect_observer(plant, "full").order == 6
    assert len(ot.perfect_observer(plant, "polynomial").V) == 2
    static = ot.perfect_observer(plants.random_plant(0, 3, 2, 4))
    assert (static.order, static.degree) == (0, 0)
    assert ot.perfect_observer(ct.ss([], [], [], 2)).shape == (0, 2)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("kind", KINDS)
def test_feedthrough_units_and_hidden_index_three(kind, dt):
    for seed in range(3):
        standard = plants.rescaled(plants.random_plant(seed, 5, seed, 2, dt), seed)[0]
        for plant in standard, hidden_plant(seed, dt=dt, decades=2 * seed).plant:
            observer = ot.perfect_observer(plant, kind)
            assert not len(observer.poles())
            assert ot.verify(observer)
            assert not plant.ninputs or observer_error(observer, plant) < 1e-7


def test_a_rotated_chain_of_integrators():
    plant = build(21, "zero", 4, 0, 1, 3, False, ["basis"]).plant
    assert observer_error(ot.perfect_observer(plant), plant) < 1e-10


@pytest.mark.parametrize("name", plants.names(most_states=60))
def test_benchmarks_are_verified_or_refused(name):
    plant = plants.load(name)
    found = ot.observability(plant)
    for kind in KINDS:
        try:
            observer = ot.perfect_observer(plant, kind)
        except ot.NoObserverError:
            assert not found.observable
        except ot.AccuracyError:
            assert max(found.indices) > 4
        else:
            assert observer_error(observer, plant) < 1e-6


def test_refusals():
    with pytest.raises(ot.NoObserverError, match="not observable"):
        ot.perfect_observer((np.diag([-1, -2]), [[1], [1]], [[1, 0]]))
    with pytest.raises(ValueError, match="kind"):
        ot.perfect_observer(paper_plant(), "best")
    with pytest.raises(ValueError, match="chains"):
        ot.perfect_observer(paper_plant(), "full", chains=1)


@pytest.mark.parametrize("seed", [4, 6, 18])
def test_fewer_chains_cost_no_accuracy_in_the_users_units(seed):
    plant, _ = plants.rescaled(plants.random_plant(seed, 16, 2, 4), seed)
    assert forward_error(ot.perfect_observer(plant), plant) < 2e-7
