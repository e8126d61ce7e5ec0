"""What `nonlinear_observer` proves is true, and what it refuses is explained."""

import copy
import re
import warnings
from unittest import mock

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.families.nonlinear import plants
from tests.families.nonlinear.plants import ANY, CASES, designed, first, slowest_fall, system

PARAMETERS = {"slope": 1}


def assert_falls(observer, run):
    size = np.sqrt(np.einsum("ik,ij,jk->k", run.error, observer.lyapunov, run.error))
    allowed = size[:-1] * np.exp(-observer.decay * np.diff(run.time))
    assert np.all(size[1:] <= allowed + 1e-7 * size[0])


@pytest.mark.parametrize("name", CASES)
def test_the_error_falls_at_the_stated_rate_from_any_estimate(name):
    observer, (make, _, decay) = designed(name), CASES[name]
    assert observer.decay == decay
    assert not observer.measured_states
    assert slowest_fall(observer, make()) >= decay
    time = np.linspace(0, 6 / decay, 60)
    assert_falls(observer, ot.simulate(observer, time, x0=0.3, observer_x0=-50))


@pytest.mark.parametrize(
    ("name", "largest"),
    [("pendulum", [25, 200]), ("joint", 22), ("van der Pol", [11, 50]), ("battery", [0.005, 1e-4])],
)
def test_the_gains_are_moderate(name, largest):
    assert np.all(abs(designed(name).gain.T) < largest)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([0, 0.1]))
def test_random_plants(seed, n, dt):
    rng = np.random.default_rng(seed)
    A, G, W, C = rng.normal(size=(4, n, n)) / np.sqrt(n)

    def update(x, u):
        rate = A @ x + 0.3 * G @ np.tanh(W @ x) + 0.05 * G[0] * x[0] * x[1] * u[0] - 0.5 * x
        return x + dt * rate if dt else rate

    def output(x, u):
        return C[:2] @ x + 0.02 * (abs(x[-1]) + x[0] ** 2) + np.sin(u[0])

    plant = system(update, output, n, 1, dt)
    observer = ot.nonlinear_observer(plant, (-2, 2), (-1, 1))
    assert slowest_fall(observer, plant, 200) >= observer.decay > 0
    guess = 100 * rng.normal(size=n)
    assert_falls(
        observer, ot.simulate(observer, 0.1 * np.arange(15), 0.5, x0=0.1, observer_x0=guess)
    )


def test_a_sum_of_states_keeps_its_slope_outside_the_box():
    """The spring cancels in x0 + x1 only if both of its slopes move together."""

    def update(x, u):
        flow = 10 * (x[0] - x[1]) ** 3
        return [-x[0] - flow, -x[1] + flow]

    plant = system(update, first, 2)
    observer = ot.nonlinear_observer(plant, ([-1, 0], [2, 3]), decay=0.9)
    assert abs(observer.gain).max() < 0.1
    assert slowest_fall(observer, plant, 2000) >= 0.9


@pytest.mark.parametrize(("amplitude", "measured"), [(0.7596, 0), (0.9, 0), (0.95, 2)])
def test_witczaks_system_bears_more_than_its_best_lipschitz_constant(amplitude, measured):
    plant = plants.witczak(amplitude)
    observer = ot.nonlinear_observer(plant, ANY, decay=0)
    assert len(observer.measured_states) == measured
    assert slowest_fall(observer, plant) > 0


def test_measured_states_are_taken_from_the_outputs_where_that_is_needed():
    plant = system(
        lambda x, u: [1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]], lambda x, u: u - 2 * x[0], 2, 1, True
    )
    observer = ot.nonlinear_observer(plant, (-1.5, 1.5), decay=1)
    assert observer.measured_states == ["x[0]"]
    assert slowest_fall(observer, plant) >= 1


def test_time_and_inputs_may_change_the_slopes():
    def update(t, x, u, params):
        return [x[1], -(2 + np.cos(3 * t)) * x[0] - np.exp(-t) * u[0] * x[1] + np.sign(u[1])]

    plant = ct.nlsys(update, lambda t, x, u, _: x[0], states=2, inputs=["b", "f"], outputs=1)
    with pytest.raises(ot.ObserverError, match="give input_bounds for b"):
        ot.nonlinear_observer(plant, ANY)
    observer = ot.nonlinear_observer(plant, ANY, {"b": (-1, 3)}, decay=2)
    assert slowest_fall(observer, plant) >= 2


def test_a_narrow_steep_slope_is_paid_for():
    def plant(height):
        return system(lambda x, u: -x + height * np.tanh(1e9 * (x - 0.3137)), first, 1)

    assert ot.nonlinear_observer(plant(1e-7), (-1, 1), decay=1).gain[0, 0] >= 100
    assert ot.verify([[50]], plant(0), bounds=(-1, 1))
    assert not ot.verify([[50]], plant(1e-7), bounds=(-1, 1))


def test_a_table_is_flat_past_its_ends():
    plant = system(
        lambda x, u: u, lambda x, u: np.interp(100 * x, 100 * plants.SOC, plants.OCV), 1, 1
    )
    assert slowest_fall(ot.nonlinear_observer(plant, (0.1, 1), decay=1), plant) >= 1
    with pytest.raises(ot.NoObserverError, match="unobservable"):
        ot.nonlinear_observer(plant, (0, 1), decay=1)


@pytest.mark.parametrize("name", ["pendulum", "van der Pol", "battery", "joint", "Lorenz"])
def test_units_decide_nothing(name):
    make, bounds, _ = CASES[name]
    plant, rng = make(), np.random.default_rng(3)
    s, r = (10 ** rng.uniform(-7, 7, size) for size in (plant.nstates, plant.noutputs))
    rescaled = system(
        lambda x, u: 3600 * s * plant.updfcn(0, x / s, u, {}),
        lambda x, u: r * plant.outfcn(0, x / s, u, {}),
        *(plant.nstates, plant.ninputs),
    )
    ours = ot.nonlinear_observer(plant, bounds)
    theirs = ot.nonlinear_observer(rescaled, [s * side for side in bounds])
    assert theirs.decay == pytest.approx(3600 * ours.decay, rel=1e-3)
    gain = theirs.gain * r / s[:, None] / 3600
    assert_allclose(gain, ours.gain, rtol=0.02, atol=1e-3 * abs(ours.gain).max())


def test_a_finely_sampled_plant_gets_the_continuous_gain():
    observer = ot.nonlinear_observer(plants.van_der_pol(1e-5), CASES["van der Pol"][1], decay=1)
    assert_allclose(observer.gain / 1e-5, designed("van der Pol").gain, rtol=0.01)


def test_the_default_rate_outruns_a_plant_that_settles():
    assert ot.nonlinear_observer(ct.ss(-3, 1, 1, 0), None).decay == pytest.approx(6)


def test_an_unobservable_point_is_found_and_a_smaller_box_offered():
    plant = system(lambda x, u: 0 * x, lambda x, u: (x - 0.3137) ** 2, 1)
    with pytest.raises(ot.NoObserverError, match=r"unobservable at x\[0\] = 0.3137") as caught:
        ot.nonlinear_observer(plant, (-1, 1), decay=1)
    box = re.search(r"box x\[0\] in \[(\S+), (\S+)\]", str(caught.value)).groups()
    assert ot.nonlinear_observer(plant, [float(end) for end in box], decay=1).certificate


def test_a_proof_that_is_merely_not_found_offers_a_rate():
    with pytest.raises(ot.ObserverError, match="no proof was found") as caught:
        ot.nonlinear_observer(plants.battery(), ANY, decay=0.1)
    assert not isinstance(caught.value, ot.NoObserverError)
    rate = float(re.search(r"proof with decay=([\d.]+\d)", str(caught.value))[1])
    assert 0.02 < ot.nonlinear_observer(plants.battery(), ANY, decay=rate).decay < 0.1


def test_sizes_past_the_limits_are_refused_before_any_work():
    with pytest.raises(ot.ObserverError, match="21 states, past the limit of 20"):
        ot.nonlinear_observer(system(lambda x, u: 1 / 0, first, 21), ANY)
    with pytest.raises(ot.ObserverError, match="past the limit of 80"):
        ot.nonlinear_observer(system(lambda x, u: np.sin(x) * np.cos(x).prod(), first, 10), ANY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": (1, -1)}, "leave angle nothing"),
        ({"bounds": ([0, 0, 0], 1)}, "lower bounds must have 2 entries"),
        ({"bounds": (0, [1, np.nan])}, "NaN"),
        ({"bounds": 3}, "must be a pair"),
        ({"bounds": {"angel": (0, 1)}}, "'angel'"),
        ({"bounds": ANY, "decay": -1}, "decay must be 0 or more"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        ot.nonlinear_observer(plants.pendulum(), **arguments)


def test_a_linearised_plant_is_refused():
    with pytest.raises(TypeError, match="not the result of linearize"):
        ot.nonlinear_observer(ot.linearize(plants.pendulum(), [np.pi, 0]), ANY)


def test_a_users_gain_is_proven_or_not():
    plant, box = plants.van_der_pol(), CASES["van der Pol"][1]
    observer = ot.custom_observer(plant, [20, 100], bounds=box)
    assert slowest_fall(observer, plant) >= observer.decay > 1
    assert ot.verify([20, 100], plant, bounds=box, decay=1)
    assert not ot.verify([20, 100], plant, bounds=box, decay=1.1 * observer.decay)
    assert not ot.verify([2, 1], plant, bounds=box)
    assert ot.verify(designed("Lorenz").gain, plants.lorenz(), bounds=CASES["Lorenz"][1], decay=1)
    with pytest.raises(ot.ObserverError, match="found no P"):
        ot.custom_observer(plant, [2, 1], bounds=box)
    with pytest.raises(TypeError, match="needs bounds="):
        ot.verify([20, 100], plant)


@pytest.mark.parametrize(
    ("attribute", "factor"),
    [("gain", 0.8), ("lyapunov", np.eye(2)), ("decay", 1.1), ("bounds", 1.2)],
)
def test_the_certificate_checks_the_observer_as_it_stands(attribute, factor):
    observer = ot.nonlinear_observer(plants.van_der_pol(), CASES["van der Pol"][1], decay=1)
    assert ot.verify(observer, plants.van_der_pol())
    setattr(observer, attribute, getattr(observer, attribute) * factor)
    assert not ot.verify(observer)["decay"].passed


def test_the_certificate_notices_a_plant_that_has_changed():
    load = [0.0]
    plant = system(lambda x, u: np.sin(x) + load[0], first, 1)
    observer = ot.nonlinear_observer(plant, ANY)
    load[0] = 1e-3
    assert [check.name for check in ot.verify(observer).failures][:1] == ["residual"]


def test_a_run_warns_while_a_global_differs_from_the_proofs():
    plant = system(lambda x, u: PARAMETERS["slope"] * np.sin(x), first, 1)
    observer, time = ot.nonlinear_observer(plant, ANY), np.linspace(0, 1, 5)
    for run in (lambda: observer.estimate(time, T=time), lambda: ot.simulate(observer, time)):
        with mock.patch.dict(PARAMETERS, slope=9), pytest.warns(UserWarning, match="have changed"):
            run()
        with warnings.catch_warnings(action="error"):
            run()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_hidden_mode_is_found_where_it_is_a_repeated_pole(dt):
    def swing(t, x, u, params):
        slope = np.array([x[1], -np.sin(x[0])])
        return x + dt * slope if dt else slope

    tachometer = ct.nlsys(swing, lambda t, x, u, p: x[1], states=2, inputs=0, outputs=1, dt=dt)
    with pytest.raises(ot.NoObserverError, match=r"unobservable at x\[0\] = -?1\.571"):
        ot.nonlinear_observer(tachometer, (-3, 3))


def test_a_mistake_in_the_model_is_not_blamed_on_tracing():
    with pytest.raises(KeyError, match="slop"):
        ot.nonlinear_observer(system(lambda x, u: PARAMETERS["slop"] * x, first, 1), ANY)
    with pytest.raises(ValueError, match="must return 2 values"):
        ot.nonlinear_observer(system(lambda x, u: x[0], first, 2), ANY)


def test_a_copy_whose_plant_has_outgrown_the_proof_warns():
    plant = system(lambda x, u: PARAMETERS["slope"] * np.sin(x), first, 1)
    observer = ot.nonlinear_observer(plant, ANY)
    with mock.patch.dict(PARAMETERS, slope=9), pytest.warns(UserWarning, match="no longer holds"):
        copy.copy(observer).estimate([1, 1], T=0.1)
