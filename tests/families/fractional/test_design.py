import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot
from obstoolbox import PoleRegion
from tests import plants
from tests.families.fractional.reference import (
    MIXED,
    free_error,
    growth,
    in_other_units,
    random_fractional,
)

ORDERS = [0.3, 0.5, 0.9, 1.4, MIXED]
DISC = PoleRegion.disc(0.25, center=-0.5)


def diagonal_plant(modes, C, alpha=0.5):
    return ot.fractional_system(np.diag(modes), np.ones(len(modes)), C, alpha=alpha)


def assert_converges(observer):
    error = free_error(observer, 600)
    assert error[-1] < 0.02
    assert error[-1] < 0.6 * error[300]
    assert growth(observer) < 1


@pytest.mark.parametrize("alpha", ORDERS)
@pytest.mark.parametrize("chains", [(), (1,), (2,)])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_error_converges_and_is_causal(alpha, chains, seed):
    plant = random_fractional(seed, alpha, chains=chains)
    observer = ot.fractional_observer(plant)
    assert observer.is_causal
    assert observer.index == min(plant.index, 1)
    assert_converges(observer)


@given(st.integers(0, 10_000), st.sampled_from([0.2, 0.6, 1.0, 1.5]), st.integers(1, 5), st.data())
def test_any_size_in_any_units(seed, alpha, n, data):
    chains = data.draw(st.sampled_from([(), (1,), (2,)][:n]))
    plant = random_fractional(seed, alpha, n, data.draw(st.integers(0, 2)), 2, chains)
    scaled, s = in_other_units(plant, seed, 5)
    observer = ot.fractional_observer(scaled)
    rows = np.linalg.norm(plant.E, axis=1) / np.linalg.norm(scaled.E * s, axis=1)
    A = rows[:, None] * observer.A * s
    assert growth(ot.fractional_system(A, None, plant.C, alpha=alpha, E=plant.E)) < 1


@pytest.mark.parametrize("alpha", [0.3, 0.9, 1.4])
def test_the_decay_is_the_power_law_of_the_summary(alpha):
    observer = ot.fractional_observer(random_fractional(0, alpha))
    error = free_error(observer, 2001)
    assert np.log2(error[1000] / error[2000]) == pytest.approx(1 + alpha, abs=0.15)
    assert f"k^-{1 + alpha:g}" in str(observer)


def test_filters_serve_where_no_constant_gain_is_found():
    plant = random_fractional(1, MIXED, p=1)
    observer = ot.fractional_observer(plant)
    assert (observer.method, observer.gain) == ("filtered", None)
    assert growth(observer) < 1
    run = ot.simulate(observer, range(40), np.sin, x0=1, observer_x0=np.ones(4))
    assert np.abs(run.error).max() < 1e-9 * np.abs(run.x).max()


@pytest.mark.parametrize("alpha", [0.5, (0.7, 0.5)])
@pytest.mark.parametrize("options", [{}, {"nonnegative": True}])
def test_a_stable_unobservable_mode_stays_even_outside_the_disc(alpha, options):
    observer = ot.fractional_observer(diagonal_plant([0.3, -1.3], [1, 0], alpha), **options)
    assert observer.error_poles[0] == pytest.approx(-1.3)
    assert_converges(observer)


@pytest.mark.parametrize("options", [{}, {"method": "schur"}, {"region": DISC}, {"diagonal": True}])
def test_an_undetectable_plant_is_refused_by_its_mode(options):
    with pytest.raises(ot.NoObserverError, match=r"not detectable.*\+0\.3"):
        ot.fractional_observer(diagonal_plant([0.3, -0.5], [0, 1]), **options)
    with pytest.raises(ot.NoObserverError, match=r"not detectable|would diverge"):
        ot.fractional_observer(diagonal_plant([0.3, -0.5], [0, 1], (0.5, 0.9)), **options)


def test_a_state_that_needs_future_inputs_must_be_measured():
    def chain(B, C):
        return ot.fractional_system(np.eye(2), B, C, alpha=0.5, E=[[0, 1], [0, 0]])

    with pytest.raises(ot.NoObserverError, match="future inputs"):
        ot.fractional_observer(chain([0, 1], [0, 1]))
    assert ot.fractional_observer(chain([0, 1], [1, 0])).index == 1
    idle = ot.fractional_observer(chain([1, 0], [0, 1]))  # no input reaches the chain's far end
    assert_allclose(idle.estimate(np.zeros(3), [1, 2, 3]), [[-1, -2, -3], [0, 0, 0]], atol=1e-14)


@pytest.mark.parametrize(
    "plant",
    [
        ot.fractional_system(0.3, None, 1, alpha=0.5),
        ot.fractional_system(-0.3, 1, 0, alpha=1.5),
        ot.fractional_system([[0.3, 1], [0, 0.1]], [0, 1], [[1, 0], [2, 0]], alpha=0.5),
        ot.fractional_system(np.zeros((2, 2)), [0, 1], np.eye(2), alpha=[0.5, 1.5], dt=True),
        ot.fractional_system([[0, 1], [0, 0]], [0, 1], [1, 0], 3, alpha=0.8),
    ],
    ids=["no inputs", "blind", "dependent outputs", "A = 0", "double zero"],
)
def test_degenerate_plants(plant):
    assert_converges(ot.fractional_observer(plant))


@pytest.mark.parametrize("alpha", [0.3, 1.4, MIXED])
@pytest.mark.parametrize("chains", [(), (1,)])
def test_the_poles_lie_in_the_region(alpha, chains):
    plant = random_fractional(0, alpha, chains=chains)
    observer = ot.fractional_observer(plant, region=DISC)
    poles = scipy.linalg.eigvals(plant.A - observer.gain @ plant.C, plant.E)
    assert np.sum(np.abs(poles + 0.5) < 0.25) == 4 - sum(chains)
    assert_converges(observer)


def test_only_the_stable_part_of_a_region_is_used():
    observer = ot.fractional_observer(random_fractional(0, 0.5), region=PoleRegion.half_plane(-1))
    assert observer.error_poles.real.max() < -1
    assert_converges(observer)
    with pytest.raises(ot.NoObserverError, match=r"-1\.3, so no gain moves it"):
        ot.fractional_observer(diagonal_plant([0.3, -1.3], [1, 0]), region=DISC)


@pytest.mark.parametrize("alpha", [0.3, 1.4, MIXED])
@pytest.mark.parametrize("chains", [(), (1,)])
def test_a_nonnegative_gain(alpha, chains):
    plant = random_fractional(0, alpha, chains=chains)
    observer = ot.fractional_observer(plant, nonnegative=True)
    assert observer.gain.min() >= 0
    assert_converges(observer)


def test_a_gain_that_has_to_be_negative_is_refused():
    with pytest.raises(ot.NoObserverError, match="no negative entry"):
        ot.fractional_observer(diagonal_plant([0.3], [-1]), nonnegative=True)


@pytest.mark.parametrize("alpha", [0.5, (0.6, 0.9)])
def test_a_diagonal_lyapunov_matrix(alpha):
    def design(C):
        plant = ot.fractional_system([[0.1, 0.2], [0.3, -0.6]], [0, 1], C, alpha=alpha)
        return ot.fractional_observer(plant, diagonal=True)

    assert_converges(design([1, 0]))
    with pytest.raises(ot.NoObserverError, match="diagonal P"):
        design([0, 1])  # no gain changes the first diagonal entry, which is positive


def test_the_published_lmi_is_accepted_where_its_error_converges():
    plant = random_fractional(0, 0.9)
    observer = ot.fractional_observer(plant, method="schur")
    assert observer.method == "schur"
    assert np.abs(np.linalg.eigvals(observer.A + 0.9 * np.eye(4))).max() < 1
    assert_converges(observer)


def test_the_published_lmi_is_refused_where_its_error_diverges():
    plant = diagonal_plant([0.3], [-1])  # a gain of 0 or more leaves it at 0.8 or more
    with pytest.raises(ot.NoObserverError, match=r"is Schur, but the error would diverge.*memory"):
        ot.fractional_observer(plant, method="schur", nonnegative=True)
    with pytest.raises(ot.NoObserverError, match="is Schur, but the error would diverge"):
        ot.fractional_observer(random_fractional(0, 0.3), method="schur")
    with pytest.raises(ot.NoObserverError, match="infeasible"):
        ot.fractional_observer(random_fractional(0, 1.4), method="schur")
    assert_converges(ot.fractional_observer(plant))


@pytest.mark.parametrize(
    ("name", "alpha"),
    [
        ("ctdsx_1_09_b767_flutter", 0.7),
        ("ctdsx_3_03_integrator_chain", 1.4),
        ("mor_cdplayer", 0.7),
        ("dae_stokes4x4", 0.7),
        ("dae_mass_spring5", 0.7),
    ],
)
def test_real_plants(name, alpha):
    model = plants.load(name)
    A, E = model.A / (np.abs(model.poles()).max() or 1), getattr(model, "E", None)
    observer = ot.fractional_observer(ot.fractional_system(A, model.B, model.C, alpha=alpha, E=E))
    poles = scipy.linalg.eigvals(observer.A, observer.E)
    poles = poles[np.argsort(np.abs(poles))[: len(observer.error_poles)]]
    past = np.maximum(np.abs(np.angle(poles)) - alpha * np.pi / 2, 0)
    assert np.all(np.abs(poles) < (2 * np.sin(past / (2 - alpha))) ** alpha)
    assert np.abs(observer(1e5)).max() < 2 * np.abs(observer(1e3)).max()  # proper, so causal


def test_a_weakly_observable_mode_is_moved_just_across_the_curve():
    pairs = [w * np.array([[-0.01, 1], [-1, -0.01]]) for w in np.linspace(0.7, 0.9, 13)]
    plant = ot.fractional_system(scipy.linalg.block_diag(*pairs), None, [1, 0] * 13, alpha=0.7)
    observer = ot.fractional_observer(plant)
    assert not plant.is_stable
    assert growth(observer) < 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "lmi"}, ValueError, "method must be one of"),
        ({"diagonal": "yes"}, TypeError, "diagonal must be True or False"),
        ({"region": 0.5}, TypeError, "region must be a PoleRegion"),
        ({"region": PoleRegion.half_plane(-3)}, ValueError, "no stable pole"),
        ({"region": PoleRegion.disc(0.1, center=0.6)}, ValueError, "no stable pole"),
        ({"solver": "none"}, ValueError, "solver must be"),
        ({"nonnegative": True, "max_states": 3}, ot.ObserverError, "limit of 3.*Riccati"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ot.fractional_observer(random_fractional(0, 0.5), **options)


def test_a_search_that_would_take_too_long_is_refused():
    with pytest.raises(ot.ObserverError, match="max_states=122"):
        ot.fractional_observer(random_fractional(0, (0.5, 0.9), n=122))


def test_other_kinds_of_plant_are_sent_on():
    with pytest.raises(TypeError, match="luenberger_observer"):
        ot.fractional_observer(([[0]], [[1]], [[1]]))
    with pytest.raises(TypeError, match="fractional_observer"):
        ot.luenberger_observer(random_fractional(0, 0.5))


@pytest.mark.parametrize("step", [1e-4, 1e-6])
def test_several_orders_at_a_fine_step(step):
    rng, alpha = np.random.default_rng(2), np.array([1.1, 1.2, 1.5, 0.9, 1])
    A, C = rng.normal(size=(5, 5)), rng.normal(size=(2, 5))
    rows = step ** alpha[:, None]
    gain = ot.fractional_observer(ot.fractional_system(rows * A, None, C, alpha=alpha)).gain
    # With orders in tenths, the continuous error has the modes of a companion matrix in s^0.1.
    ends = np.cumsum(np.round(10 * alpha)).astype(int)
    companion = np.eye(ends[-1], k=1)
    companion[ends - 1] = 0
    companion[np.ix_(ends - 1, np.r_[0, ends[:-1]])] = A - gain / rows @ C
    assert np.abs(np.angle(np.linalg.eigvals(companion))).min() > np.pi / 20
