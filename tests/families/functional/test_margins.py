"""`functional_observer` in the loop ``u = -zhat``: its disk margin, and ``margin=``."""

import copy
import pickle
import re
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes
from tests.descriptor_plants import hidden_plant
from tests.families.functional.plants import lqr_gain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def loop_margin(plant, observer, K=None):
    return blocks.closed_loop(plant, observer, K).margins()["disk_margin"].iloc[-1]


def case(n, m, p, dt=0, feedthrough=False, seed=1):
    plant = plants.random_plant(seed, n, m, p, dt, feedthrough)
    return plant, lqr_gain(plant)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("feedthrough", [False, True])
def test_free_poles_keep_half_the_margin_of_the_reduced_order_observer(dt, feedthrough):
    plant, K = case(6, 2, 2, dt, feedthrough)
    observer = ot.functional_observer(plant, K, effort=0.2)
    assert_observes(observer, plant, K)
    assert_allclose(observer.disk_margin, loop_margin(plant, observer), rtol=1e-4)
    assert observer.disk_margin > loop_margin(plant, ot.reduced_observer(plant), K) / 2

    law = ct.ss(observer).feedback(np.eye(4, 2, -2))[:, :2]  # it reads the u that it commands
    omega = np.geomspace(1e-3, np.pi / dt * (1 - 1e-9) if dt else 1e3, 400)
    assert_allclose(observer.disk_margin, ct.disk_margins(law * plant, omega)[0], rtol=5e-3)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_margin_of_a_descriptor_plant(dt):
    plant = hidden_plant(1, finite=4, dt=dt, derivatives=False, decades=1).plant
    slow = plant._explicit()
    K = lqr_gain(ct.ss(slow.A, slow.B, np.eye(4), 0, dt)) @ slow.S
    observer = ot.functional_observer(plant, K, effort=0.2)
    assert_allclose(observer.disk_margin, loop_margin(plant, observer), rtol=1e-4)
    assert observer.disk_margin > loop_margin(plant, ot.reduced_observer(plant), K) / 2


def test_the_jet_engine_keeps_its_margin_at_half_the_order():
    plant = plants.load("ctdsx_1_06_j100_jet_engine")
    observer = ot.functional_observer(plant, K := lqr_gain(plant), effort=0.4)
    assert observer.order <= 13
    assert loop_margin(plant, observer) > loop_margin(plant, ot.reduced_observer(plant), K) / 2


def test_spare_freedom_goes_to_the_margin():
    plant, K = case(6, 2, 3)
    plain = ot.functional_observer(plant, K, order=3, effort=0)
    assert ot.functional_observer(plant, K, order=3).disk_margin > 1.2 * plain.disk_margin


@pytest.mark.parametrize(("feedthrough", "order"), [(False, 5), (True, 8)])
def test_recovery_reaches_a_margin_with_no_search(feedthrough, order):
    plant, K = case(8, 2, 3, feedthrough=feedthrough)
    observer = ot.functional_observer(plant, K, margin=0.7, effort=0)
    assert (observer.order, observer.found_by) == (order, "recovery")
    assert (
        loop_margin(plant, observer) > 0.7 > 2 * loop_margin(plant, ot.reduced_observer(plant), K)
    )
    assert_observes(observer, plant, K)


def test_a_margin_costs_states_and_is_certified_wherever_the_design_goes():
    plant, K = case(8, 2, 3)
    observer = ot.functional_observer(plant, K, margin=0.7, effort=0.5)
    assert ot.functional_observer(plant, K, margin=0, effort=0.1).order < observer.order < 5
    assert_observes(observer, plant, K)
    for twin in (observer, pickle.loads(pickle.dumps(observer)), copy.deepcopy(observer)):
        check = ot.verify(twin)["margin"]
        assert_allclose([check.value, check.limit], [1 / loop_margin(plant, twin), 1 / 0.7], 1e-4)
    stronger = ct.ss(plant.A, 30 * plant.B, plant.C, plant.D)
    assert not ot.verify(observer, stronger)["margin"].passed


def test_a_refusal_gives_a_margin_that_can_be_had():
    plant = ct.ss([[0, 1], [1, 0]], [[0], [1]], [[-2, 1]], 0)  # a zero at 2, and a pole at 1
    with pytest.raises(ot.NotFoundError, match="disk margin of 1: the best reached") as refusal:
        ot.functional_observer(plant, K := lqr_gain(plant), margin=1, effort=0.3)
    assert not isinstance(refusal.value, ot.NoObserverError)
    best = float(re.search(r"reached is ([\d.]+)", str(refusal.value))[1])
    assert 0.2 < best < 1
    assert ot.functional_observer(plant, K, margin=best, effort=0.3).disk_margin > best


def test_given_poles_warn_of_a_fragile_loop_at_the_callers_line():
    plant, K = case(6, 1, 2, seed=3)
    with pytest.warns(UserWarning, match="fragile: its disk margin is 0.02") as caught:
        ot.functional_observer(plant, K, [-2, -3])
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        ot.functional_observer(plant, K, [-2, -3], margin=0)
        ot.functional_observer(([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), [[1, 2]], [-5])


def test_the_summary_and_the_tradeoff_show_the_margin_of_a_feedback_only():
    plant, K = case(5, 1, 2)
    tradeoff = ot.functional_tradeoff(plant, K, effort=0.2)
    margins = [loop_margin(plant, design) for design in tradeoff.designs.values()]
    assert_allclose(tradeoff.table["disk_margin"], margins, rtol=1e-4)
    assert_allclose(tradeoff.plot().axes[2].lines[0].get_ydata(), margins, rtol=1e-4)
    assert np.all(np.diff(tradeoff.table["peak_noise_gain"]) < 1e-9)
    assert re.search(f"disk margin +{margins[-1]:.3g} ", str(tradeoff[3]))
    other = ot.functional_observer(plant, -K, effort=0)
    assert other.disk_margin is None
    assert "margin" not in str(other)


@pytest.mark.parametrize(
    ("rows", "margin", "error", "message"),
    [
        ([[1, 2]], -1, ValueError, "margin must be 0 or more"),
        ([[1, 2]], np.nan, ValueError, "margin must be finite"),
        ([[1, 2]], "wide", TypeError, "margin must be a real number"),
        ([[1, 2], [0, 1]], 0.5, ValueError, "K needs a row for each input"),
        ([[-1, -2]], 0.5, ot.NoObserverError, "sign of K"),
    ],
)
def test_a_margin_that_makes_no_sense_is_named(rows, margin, error, message):
    with pytest.raises(error, match=message):
        ot.functional_observer(([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), rows, margin=margin)
