"""Lower bounds and refusals are held to observers that are known to exist."""

import ast
from contextlib import suppress
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obstoolbox as ot
from tests import plants
from tests.planted import BASES, KINDS, planted


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=50)
@given(seed=st.integers(0, 10**6), basis=st.sampled_from(BASES), given_poles=st.booleans())
def test_no_bound_or_refusal_denies_a_planted_observer(kind, seed, basis, given_poles):
    case = planted(seed, kind, basis)
    poles = [*case.poles, *(-0.1 - 0.03 * np.arange(12))] if given_poles else None
    try:
        observer = case.design(poles, effort=0)
    except ot.AccuracyError:
        assert basis in ("general", "units")
    except ot.NotFoundError:
        assert given_poles
    else:
        assert observer.lower_bound <= min(len(case.poles), observer.order)


@pytest.mark.parametrize("seed", [11, 78, 116, 352, 374, 579, 720])
def test_rounding_in_the_slow_part_raises_no_bound(seed):
    case = planted(seed, "descriptor", BASES[seed % len(BASES)])
    assert case.design(effort=0).lower_bound <= len(case.poles)


@pytest.mark.parametrize("seed", [1229, 1239, 1389, 1429, 1669])
def test_an_inaccurate_slow_part_proves_no_unknown_input_observer_impossible(seed):
    with suppress(ot.AccuracyError):
        assert planted(seed, "descriptor_unknown_input", "units").design(effort=0).certificate


def test_a_descriptor_plant_whose_first_equation_is_the_observer():
    A = [[-1, -1, 0, 0, 0], [0, 0, -1, -1, -1], [0] * 5, [0, -1, -1, 0, 1], [-1, 0, -1, 0, 0]]
    plant = ot.dss(A, [[0], [0], [0], [-1], [1]], [[0, 1, 0, 0, 0]], 0, np.diag([1, 1, 1, 1, 0]))
    observer = ot.functional_observer(plant, [[1, 0, 0, 0, 0]])
    assert (observer.order, observer.lower_bound) == (1, 1)


def test_a_descriptor_plant_whose_output_is_held_at_zero():
    A = [[-1, 1, 0, 1], [-1, 0, -1, 1], [0, 0, 1, -1], [0, 1, 0, 1]]
    plant = ot.dss(A, [[0], [-1], [0], [0]], [[0, 1, 0, 1]], 0, np.diag([1, 1, 1, 0]))
    assert ot.functional_observer(plant, [[1, 0, 0, 0]]).order <= 1


def test_an_output_with_a_derivative_counts_towards_the_bound():
    """The second output is x3 + u', so ``z' = -z + y2 - u'`` follows x2, with x3 = x2' + x2."""
    A, E = np.eye(6), np.diag([1.0, 1, 1, 1, 0, 0])
    A[:4, :4], E[5, 4] = np.eye(4, k=1) - np.diag([3, 2, 1, 4]), 1
    plant = ot.dss(A, -np.eye(6)[:, [4]], [np.eye(6)[0], [0, 0, 0, 1, 0, 1]], 0, E)
    observer = ot.functional_observer(plant, np.eye(6)[[2]])
    assert (observer.order, observer.lower_bound) == (1, 1)


@pytest.mark.parametrize("pole", [-2, -2.0001])
def test_a_repeated_pole_that_is_also_fixed(pole):
    A = [[-2, 0, 0, 0], [0, -2, 1, 0], [1, 2, -2, -2], [1, -2, 1, 0]]
    plant = A, np.ones((4, 1)), [[0, 1, 0, -1]]
    assert ot.functional_observer(plant, [[-1, -2, -2, 0]], pole).order == 2


def hidden_mode(pole, in_K=0.0):
    """A plant in a dense basis, whose last mode no output sees; and a K that sees it so much."""
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    A = Q @ [[-1, 1, 0], [0, -2, 0], [0, 0, pole]] @ Q.T
    return ct.ss(A, np.ones((3, 1)), Q.T[:1], 0), [[0, 1, in_K]] @ Q.T


def test_a_close_decision_is_not_called_impossible():
    with pytest.raises(ot.NoObserverError):
        ot.functional_observer(*hidden_mode(1, in_K=1e-5))
    with pytest.raises(ot.AccuracyError, match="cannot tell"):
        ot.functional_observer(*hidden_mode(1, in_K=1e-9))
    assert ot.functional_observer(*hidden_mode(1, in_K=1e-12)).order == 1
    with pytest.raises(ot.AccuracyError, match="whether it decays"):
        ot.luenberger_observer(hidden_mode(-1e-13)[0])


def fractional(plant, alpha):
    matrices = plant.A / 4 + np.diag([0.1, 0]), plant.B, plant.C, plant.D
    system = ot.fractional_system(*matrices, alpha=alpha, states=plant.state_labels)
    return ot.fractional_observer(system)


REFUSALS = {
    "luenberger": ot.luenberger_observer,
    "reduced": ot.reduced_observer,
    "lmi": ot.lmi_observer,
    "descriptor": lambda plant: ot.luenberger_observer(ot.dss(plant)),
    "functional": lambda plant: ot.functional_observer(plant, [[1, 0]]),
    "unknown_input": lambda plant: ot.unknown_input_observer(plant, [0]),
    "unmatched_input": lambda plant: ot.unknown_input_observer(plant, [[1], [0]]),
    "perfect": ot.perfect_observer,
    "kalman_filter": lambda plant: ot.kalman_filter(plant, 1, 1),
    "canonical_form": ot.observable_canonical_form,
    "fractional": lambda plant: fractional(plant, 0.5),
    "several_orders": lambda plant: fractional(plant, [0.5, 0.7]),
    "lipschitz": lambda plant: ot.lipschitz_observer(ot.lipschitz_system(plant, lambda x, u: x, 1)),
}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("family", REFUSALS)
def test_refusals_name_the_states_at_fault(family, unit):
    shaft = ct.ss([[0, unit], [0, -2]], [[0], [1]], [[0, 1]], 0, states=["angle", "speed"])
    with pytest.raises(ot.NoObserverError, match="angle") as refusal:
        REFUSALS[family](shaft)
    assert "speed" not in str(refusal.value)


def test_no_certificate_imports_a_design_method():
    methods = {"small_gain", "placement", "default_gain", "lmi", "design", "injection", "problem"}
    paths = list(Path(ot.__file__).parent.rglob("checks.py"))
    assert paths
    for path in paths:
        imports = (
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        )
        assert not {node.module.split(".")[-1] for node in imports} & methods, path


@pytest.mark.parametrize("states", [3, 10, 40])
@pytest.mark.parametrize("form", ["predictor", "current"])
def test_the_filter_of_a_measured_delay_line_is_found_optimal(states, form):
    A, identity = np.eye(states, k=1), np.eye(states)
    observer = ot.kalman_observer(ct.ss(A, identity[:, -1:], identity, 0, 1), 1, 1, form=form)
    P = scipy.linalg.solve_discrete_are(A.T, identity, identity, identity)
    current = P @ np.linalg.inv(P + identity)
    assert np.allclose(observer.gain, A @ current if form == "predictor" else current)


def test_the_optimality_of_a_badly_scaled_filter_is_measured_accurately():
    assert ot.kalman_observer(plants.load("mor_cdplayer"), 1, 1).certificate["optimality"].passed


def test_an_empty_search_is_told_from_an_impossibility():
    chain = np.eye(3, k=1), np.eye(3)[:, -1:], np.eye(1, 3)
    lag = ct.ss(0.5 * np.eye(2), np.ones((2, 1)), [[1, 0]], 0, 1)
    searches = [
        lambda: ot.functional_observer(chain, np.eye(3)[1:], order=0),
        lambda: ot.lipschitz_observer(ot.lipschitz_system(lag, lambda x, u: 5 * x, 5)),
        lambda: ot.lmi_observer([([[1]], [[1]], [[1]]), ([[1]], [[1]], [[-1]])]),
    ]
    found_nothing = []
    for search in searches:
        with pytest.raises(ot.NoObserverError) as refusal:  # as released programs catch it
            search()
        found_nothing.append(isinstance(refusal.value, ot.NotFoundError))
    assert found_nothing == [False, True, True]
