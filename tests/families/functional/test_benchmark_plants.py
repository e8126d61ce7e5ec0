"""Default functional observers of the public benchmark plants."""

import pytest

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import lqr_gain, random_functional


@pytest.mark.parametrize("name", plants.names(60, with_E=False))
@pytest.mark.parametrize("rescale", [False, True])
def test_every_plant_has_a_design_in_any_units(name, rescale):
    plant, scale = plants.load(name), 1
    if rescale:
        plant, scale = plants.rescaled(plant, 0)
    K = random_functional(0, 2, plant.nstates) / scale
    # The scoreboard runs these at the full effort.
    observer = ot.functional_observer(plant, K, effort=0.01)
    assert observer.lower_bound <= observer.order
    assert_observes(observer, plant, K)


@pytest.mark.parametrize(
    ("name", "order"), [("ctdsx_1_07_distillation11", 6), ("dtdsx_1_11_ammonia_reactor", 5)]
)
def test_control_laws_of_real_plants_at_their_proven_least_order(name, order):
    plant = plants.load(name)
    observer = ot.functional_observer(plant, K := lqr_gain(plant))
    assert (observer.order, observer.minimal) == (order, True)
    assert_observes(observer, plant, K)


@pytest.mark.parametrize("name", ["dae_rlc", "dae_mass_spring5", "dae_rotating_masses"])
def test_descriptor_plants(name):
    plant = plants.load(name)
    K = random_functional(0, 1, plant.nstates)
    assert_observes(ot.functional_observer(plant, K), plant, K)


@pytest.mark.parametrize(("method", "order"), [("kaczorek", 2), ("zhang_chen", 2), ("best", 1)])
def test_no_method_saves_a_state_of_the_magnetic_tape_by_peaking(method, order):
    """With either of the default poles, the observer of order 1 peaks at over a million."""
    plant = plants.load("ctdsx_2_01_magnetic_tape")
    observer = ot.functional_observer(plant, lqr_gain(plant), method=method)
    assert observer.order == order
    assert ot.compare([observer])["peaking"].iloc[0] < 10
