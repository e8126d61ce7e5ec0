"""`simulate`: a plant and its observer, run together."""

import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests.plants import load, names, random_plant

NAMES = {"inputs": "force", "outputs": "position", "states": ["p", "v"]}
PLANT = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0.5, **NAMES)
OBSERVER = ot.luenberger_observer(PLANT, [-4, -5])
SAMPLED = ot.luenberger_observer(PLANT.sample(0.1), [0.5, 0.6])
T = np.linspace(0, 5, 51)


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(0, 2), st.sampled_from([0, 0.1, True]))
def test_the_error_obeys_its_own_equation_whatever_the_input(seed, n, m, dt):
    plant, rng = random_plant(seed, n, m, 2, dt), np.random.default_rng(seed)
    observer, x0, time = ot.kalman_observer(plant, 1, 1), rng.standard_normal(n), T[:12]
    run = ot.simulate(observer, time, rng.standard_normal((m, 12)), x0=x0)
    F = plant.A - observer.gain @ plant.C
    step = F if dt else scipy.linalg.expm(0.1 * F)
    wanted = [np.linalg.matrix_power(step, k) @ x0 for k in range(12)]
    assert_allclose(run.error.T, wanted, atol=1e-10 * np.abs(run.x).max())
    assert_allclose(run.y, plant.C @ run.x + plant.D @ run.u, atol=1e-10)


def test_the_plant_responds_as_in_python_control():
    run = ot.simulate(OBSERVER, T, np.sin, x0=[1, 0])
    assert_allclose(run.x, ct.forced_response(PLANT, T, np.sin(T), [1, 0]).states, atol=1e-13)
    assert_array_equal(run.error, run.truth - run.estimate)


@pytest.mark.parametrize("U", [2, [2], [[2]], np.full(51, 2), [[2] * 51], lambda t: 2])
def test_ways_to_give_an_input(U):
    assert_allclose(ot.simulate(OBSERVER, list(T), U).y[0], 2 * ct.step_response(PLANT, T).outputs)


@pytest.mark.parametrize("design", [ot.luenberger_observer, ot.reduced_observer])
def test_a_right_guess_leaves_no_error(design):
    run = ot.simulate(design(PLANT), T, np.cos, x0=[1, 2], observer_x0=[1, 2])
    assert np.abs(run.error).max() < 1e-13
    assert run.metrics()["settling_time"] == 0


@pytest.mark.parametrize("observer", [OBSERVER, SAMPLED])
def test_the_times_only_say_where_to_look(observer):
    whole, some = ot.simulate(observer, T, 1, x0=1), [0, 1, 7, 8, 50]
    assert_allclose(ot.simulate(observer, T[some], 1, x0=1).error, whole.error[:, some], atol=1e-13)
    assert_allclose(ot.simulate(observer, T + 1000, 1, x0=1).x, whole.x, atol=1e-10)
    assert_array_equal(ot.simulate(observer, [0], x0=1).error, [[1], [1]])


def test_noise_is_seeded_and_the_same_for_every_design():
    def measured(observer, seed):
        return ot.simulate(observer, T, measurement_noise=0.1, process_noise=1, seed=seed).y

    assert_allclose(measured(OBSERVER, 3), measured(ot.reduced_observer(PLANT), 3), atol=1e-13)
    assert np.abs(measured(OBSERVER, 3) - measured(OBSERVER, 4)).max() > 0.1
    assert np.abs(measured(OBSERVER, None) - measured(OBSERVER, None)).max() > 0.1


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_kalman_filter_has_the_covariance_of_its_riccati_equation(dt):
    plant, time = PLANT.sample(dt) if dt else PLANT, 0.01 * np.arange(200_000)
    Q, R = np.diag([0.5, 2]), 0.01
    P = (ct.dare if dt else ct.care)(plant.A.T, plant.C.T, Q, R)[0]
    step = 1 if dt else 0.01
    noise = {"process_noise": np.sqrt(np.diag(Q) / step), "measurement_noise": np.sqrt(R / step)}
    run = ot.simulate(ot.kalman_observer(plant, Q, R), time, **noise)
    assert_allclose(run.error.var(axis=1), np.diag(P), rtol=0.1)


def test_noise_can_be_a_signal():
    run = ot.simulate(OBSERVER, T, measurement_noise=np.sin, process_noise=[[0], [1]])
    assert_allclose(run.x, ot.simulate(OBSERVER, T, 1).x, atol=1e-13)
    assert_allclose(run.y[0], run.x[0] + np.sin(T), atol=1e-13)


def test_a_true_plant_with_more_states_is_matched_by_name_or_by_a_map():
    A, B, C = [[-9, 0, 0], [1, -1, -2], [0, 1, 0]], [[9], [0], [0]], [[0, 0, 1]]
    true = ct.ss(A, B, C, 0, states=["lag", "v", "p"])
    run = ot.simulate(OBSERVER, T, 1, plant=true)
    assert_array_equal(run.truth, run.x[[2, 1]])
    mapped = ot.simulate(OBSERVER, T, 1, plant=(A, B, C), state_map=np.eye(3)[[2, 1]])
    assert_array_equal(mapped.error, run.error)
    with pytest.raises(ValueError, match="state_map"):
        ot.simulate(OBSERVER, T, plant=(A, B, C))


def test_a_continuous_plant_under_a_discrete_design_is_its_discretisation():
    fine = np.linspace(0, 5, 201)
    run = ot.simulate(SAMPLED, fine, np.sin, x0=1, plant=PLANT)
    assert_allclose(run.error[:, ::4], ot.simulate(SAMPLED, T, np.sin, x0=1).error, atol=1e-12)
    assert_array_equal(run.estimate[:, 3::4], run.estimate[:, :-1:4])


def test_solver_error_does_not_pass_for_estimation_error():
    plant = ot.lipschitz_system(PLANT, lambda x, u: np.sin(x[0]), 1, G=[0, 1], H=[1, 0])
    run = ot.simulate(ot.lipschitz_observer(plant, decay=3), 4 * T, np.sin, x0=[2, 0])
    assert np.abs(run.x[:, -10:]).max() > 0.1
    assert np.abs(run.error[:, -10:]).max() < 1e-10


def test_a_general_nonlinear_plant_can_be_the_truth():
    true = ct.nlsys(
        lambda t, x, u, params: [x[1], u[0] - params["k"] * x[0] - x[1]],
        lambda t, x, u, params: x[0] + 0.5 * u,
        params={"k": 2},
        **NAMES,
    )
    found, wanted = (ot.simulate(OBSERVER, T, np.sin, x0=1, plant=one) for one in (true, PLANT))
    assert_allclose(found.estimate, wanted.estimate, atol=1e-8)


def test_unknown_inputs_move_the_plant_but_not_the_error():
    plant = ct.ss(PLANT.A, PLANT.B, np.eye(2), 0)
    observer = ot.unknown_input_observer(plant, [[0], [1]])
    run = ot.simulate(observer, T, unknown=np.sin)
    assert_allclose(run.x, ct.forced_response(plant, T, np.sin(T)).states, atol=1e-13)
    assert np.abs(run.error).max() < 1e-13


@pytest.mark.parametrize("name", names(60, with_E=False))
def test_real_plants_started_right_have_no_error(name):
    plant = load(name)
    if not ot.observability(plant).detectable:
        with pytest.raises(ot.NoObserverError):
            ot.luenberger_observer(plant)
        return
    observer = ot.luenberger_observer(plant)
    time = np.arange(200) * (plant.dt or 0.1 / np.abs(observer.error_poles).max())
    run = ot.simulate(observer, time, 1, x0=1, observer_x0=1)
    assert np.abs(run.error).max() < 1e-6 * np.abs(run.truth).max()


def test_the_table_and_the_metrics():
    run = pickle.loads(pickle.dumps(ot.simulate(OBSERVER, T, x0=[3, 0])))
    table = run.to_pandas()
    groups = [f"{key}.{state}" for key in ("truth", "estimate", "error") for state in "pv"]
    assert list(table) == ["time", *groups, "y.position", "u.force"]
    assert_array_equal(table["error.v"], run.error[1])
    size = np.linalg.norm(run.error, axis=0)
    assert run.metrics()["rms_error"] == pytest.approx(np.sqrt(np.mean(size**2)))
    assert run.metrics(tolerance=0.5)["settling_time"] == T[np.flatnonzero(size > 0.5)[-1] + 1]


def test_the_result_shares_no_memory_with_the_arguments():
    time, U = T.copy(), np.sin(T)[None]
    run = ot.simulate(OBSERVER, time, U)
    assert not np.shares_memory(run.time, time)
    assert not np.shares_memory(run.u, U)


def test_overflow_is_reported_with_its_time():
    with pytest.raises(ot.DivergenceError) as caught:
        ot.simulate(ot.luenberger_observer((1, 1, 1), -1), np.arange(2000), x0=1)
    assert caught.value.time == 710  # log of the largest float is 709.8


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"observer": PLANT}, TypeError, "observer must be an observer design"),
        ({"T": 5}, ValueError, "T must be a sequence of times"),
        ({"T": [0, 2, 1]}, ValueError, r"T\[2\] = 1 follows 2"),
        ({"U": np.ones((51, 1))}, ValueError, "transpose it"),
        ({"U": np.nan}, ValueError, "U must be finite"),
        ({"U": lambda t: [t, t]}, ValueError, r"U\(t\) must return 1"),
        ({"x0": [1, 2, 3]}, ValueError, "x0 must have 2 entries"),
        ({"observer_x0": [1, 2, 3]}, ValueError, "observer_x0 must have 2 entries"),
        ({"measurement_noise": -1}, ValueError, "cannot be negative"),
        ({"process_noise": np.ones(51)}, ValueError, "a recorded signal must be 2-D"),
        ({"process_noise": np.eye(2)}, ValueError, "not a covariance"),
        ({"seed": 1.5}, TypeError, "seed must be a whole number"),
        ({"plant": random_plant(0, 2, 2, 1)}, ValueError, "plant has 2 inputs"),
        ({"unknown": 1}, ValueError, "distribution matrix"),
        ({"memory": 5}, ValueError, "fractional systems only"),
        ({"observer": SAMPLED, "T": T / 3}, ValueError, "multiples of the plant's sample period"),
        ({"observer": SAMPLED, "T": [0, 1e9]}, ValueError, "past the limit"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        ot.simulate(**{"observer": OBSERVER, "T": T} | arguments)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    "design",
    [
        ot.luenberger_observer,
        ot.reduced_observer,
        lambda plant: ot.kalman_observer(plant, 1, 1, form="current" if plant.dt else "predictor"),
        lambda plant: ot.functional_observer(plant, [[1, 1]]),
    ],
)
def test_the_error_of_an_unstable_plant_is_not_lost_in_rounding(design, dt):
    pendulum = ct.ss([[0, 1], [25, 0]], [[0], [1]], [[1, 0]], 0.5)
    observer = design(pendulum.sample(dt) if dt else pendulum)
    noise = {"measurement_noise": 0.01, "process_noise": 0.01}
    long, short = (ot.simulate(observer, 0.1 * np.arange(k), 1, x0=1, **noise) for k in (201, 20))
    assert np.abs(long.truth).max() > 1e40
    assert_allclose(long.error[:, :20], short.error, atol=1e-9)
    assert np.abs(long.error[:, 20:]).max() < 1
    settled = [ot.simulate(observer, 0.1 * np.arange(k), x0=1).metrics() for k in (201, 25)]
    assert settled[0]["settling_time"] == settled[1]["settling_time"] > 0


def test_an_error_that_is_lost_in_rounding_gets_a_warning():
    pendulum = ct.ss([[0, 1], [25, 0]], [[0], [1]], [[1, 0]], 0)
    plant = ot.lipschitz_system(pendulum, lambda x, u: np.sin(x[0]), 1, G=[0, 1], H=[1, 0])
    with pytest.warns(UserWarning, match="no more than the rounding"):
        ot.simulate(ot.lipschitz_observer(plant), 2 * T, x0=1)


@pytest.mark.parametrize("time", [T.astype("float32"), np.cumsum(np.full(100_000, 0.1))])
def test_times_that_miss_the_samples_by_rounding(time):
    run = ot.simulate(SAMPLED, time, x0=1)
    assert_array_equal(run.time, time)
    assert_allclose(run.x[:, :51], ot.simulate(SAMPLED, T, x0=1).x, atol=1e-13)


def test_a_table_of_inputs_is_matched_by_label():
    table = pd.DataFrame({"other": T, "force": np.sin(T)})
    assert_array_equal(ot.simulate(OBSERVER, T, table, x0=None).u[0], np.sin(T))


def two_by_two(inputs=("a", "b"), outputs=("p", "q")):
    names = {"inputs": list(inputs), "outputs": list(outputs), "states": ["w", "z"]}
    return ct.ss([[-1, 1], [0, -2]], np.eye(2), np.eye(2), 0, **names)


@pytest.mark.parametrize("names", [{"inputs": "ba"}, {"outputs": "qp"}, {"outputs": "qr"}])
def test_a_true_plant_with_its_signals_in_another_order_is_refused(names):
    with pytest.raises(ValueError, match="put them in that order"):
        ot.simulate(ot.luenberger_observer(two_by_two()), T, plant=two_by_two(**names))


def test_pandas_arguments_are_read_by_label():
    design = ot.luenberger_observer(two_by_two())
    run = ot.simulate(
        design,
        T,
        pd.Series({"b": 2, "a": 1}),
        x0=pd.Series({"z": 4, "w": 3}),
        observer_x0=pd.Series({"z": 6, "w": 5}),
        measurement_noise=pd.DataFrame({"q": T, "time": T, "p": 0 * T}),
        process_noise=pd.Series({"z": 0.1, "w": 0}),
    )
    options = {"measurement_noise": [0 * T, T], "process_noise": [0, 0.1]}
    wanted = ot.simulate(design, T, [1, 2], x0=[3, 4], observer_x0=[5, 6], **options)
    assert_array_equal(run.estimate, wanted.estimate)
    with pytest.raises(ValueError, match=r"U names 'b'.* lacks \['a'\]"):
        ot.simulate(design, T, pd.DataFrame({"b": T, "c": T}))
    with pytest.raises(ValueError, match="column 'time' differs"):
        ot.simulate(design, T, pd.DataFrame({"time": 2 * T, "a": T, "b": T}))
