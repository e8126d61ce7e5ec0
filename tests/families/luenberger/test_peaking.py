"""The default poles weigh peaking against speed."""

import control as ct
import pytest

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes

DESIGNS = [ot.luenberger_observer, ot.reduced_observer]
PEAKING = ["ctdsx_2_01_magnetic_tape", "ctdsx_2_04_hydraulic"]
SERVO = ct.ss([[0, 1, 0], [0, -2, 100], [0, -900, -20]], [[0], [0], [50]], [[1, 0, 0]], 0)


def figures(design):
    return ot.compare(design).iloc[0]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", PEAKING)
def test_defaults_peak_little_and_are_faster_than_the_plant(name, design):
    plant = plants.load(name)
    row, modes = figures(design(plant)), plant.poles()
    assert row["peaking"] < 25
    assert row["decay_rate"] > -modes.real[modes.real < -1e-6].max()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_resonant_servo_is_not_observed_at_its_resonance_in_any_units(design):
    row = figures(design(SERVO))
    assert row["peaking"] < figures(design(SERVO, decay=300))["peaking"] / 4
    for seed, factor in enumerate([1e-3, 1, 1e3]):
        other = plants.rescaled(SERVO, seed)[0]
        rate = figures(design((factor * other.A, other.B, other.C)))["decay_rate"] / factor
        assert 1 / 3 < rate / row["decay_rate"] < 3


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("plant", [SERVO, SERVO.sample(1e-3)])
@pytest.mark.parametrize("decay", [5, 50, 500])
def test_decay_comes_before_peaking(design, plant, decay):
    observer = design(plant, decay=decay)
    assert figures(observer)["decay_rate"] >= decay
    assert_observes(observer, plant)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("damping", [0, 0.02, 0.1])
def test_a_crane_keeps_the_speed_of_its_swing(design, damping):
    A = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -9, -6 * damping]]
    assert figures(design((A, [0, 1, 0, -1], [1, 0, 0, 0])))["decay_rate"] > 2
