"""What `functional_observer` returns: states that bear rounding, under an honest name."""

import control as ct
import numpy as np
import pytest

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import PRINTED, lqr_gain, planted_case, random_functional

METHODS = ["best", "kaczorek", "zhang_chen"]


def change_in_single_precision(observer):
    matrices = observer.A, observer.B, observer.C, observer.D
    rounded = ct.ss(*(M.astype(np.float32).astype(float) for M in matrices), observer.dt)
    points = 1j * np.geomspace(1e-2, 3 if observer.dt else 1e2, 20)
    points = np.exp(points) if observer.dt else points
    exact, changed = observer(points, squeeze=False), rounded(points, squeeze=False)
    return np.max(np.linalg.norm(changed - exact, axis=(0, 1)) / np.linalg.norm(exact, axis=(0, 1)))


@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.parametrize("method", METHODS)
def test_printed_examples_have_entries_of_the_papers_size(name, method):
    plant, K, poles, *_ = PRINTED[name]
    observer = ot.functional_observer(plant, K, poles, method=method)
    assert max(np.abs(M).max() for M in (observer.A, observer.B, observer.C)) < 50
    assert change_in_single_precision(observer) < 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 1])
def test_close_poles_at_a_high_order_bear_single_precision(method, dt):
    plant, K = plants.random_plant(0, 14, 2, 2, dt), random_functional(0, 1, 14)
    poles = np.linspace(0.3, 0.6, 6) if dt else -np.linspace(1, 1.5, 6)
    observer = ot.functional_observer(plant, K, poles, method=method, effort=0)
    assert change_in_single_precision(observer) < 1e-4
    assert_observes(observer, plant, K)


def test_tables_and_summaries_name_what_was_built():
    plant, K, poles, *_ = PRINTED["kaczorek_2"]
    designs = [ot.functional_observer(plant, K, poles, method=method) for method in METHODS]
    table = ot.compare(designs)
    assert list(table.index) == list(table["method"])
    assert list(table.index) == [f"functional: {designs[0].found_by}", *METHODS[1:]]
    assert "best" not in str(designs[0]) + repr(designs[0]) + designs[0]._repr_html_()


def test_a_paper_is_not_named_for_the_reduced_order_observer():
    plant = plants.load("ctdsx_1_06_j100_jet_engine")
    observer = ot.functional_observer(plant, lqr_gain(plant), method="kaczorek")
    assert ot.compare([observer])["method"].item() == "functional: reduced"
    assert "kaczorek" not in str(observer)


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_order_is_found_though_those_just_above_it_are_not(seed):
    plant, K, poles, order = planted_case(seed)
    observer = ot.functional_observer(plant, K, poles, effort=0.5)
    assert observer.order <= order
    assert_observes(observer, plant, K)
