"""`closed_loop`, against the separation principle and loops written by hand."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from tests.checks import pole_error
from tests.plants import load, names, random_plant, rescaled

A, B = [[0, 1, 0], [-2, -1, 1], [0, 0, -3]], [[0], [0], [3]]
PLANT = ct.ss(A, B, [[1, 0, 0], [0, 0, 1]], [[0], [0.5]], inputs="volts", outputs=["pos", "amps"])
K = ct.lqr(PLANT, 10 * np.eye(3), 1)[0]
OBSERVER = ot.kalman_observer(PLANT, 10, 1)
T = np.linspace(0, 30, 301)
DESIGNS = {
    "luenberger": lambda plant, K: ot.luenberger_observer(plant),
    "reduced": lambda plant, K: ot.reduced_observer(plant),
    "kalman": lambda plant, K: ot.kalman_observer(plant, 1, 1),
    "functional": ot.functional_observer,
}


def model(dt):
    return PLANT.sample(dt) if dt else PLANT


@given(st.integers(0, 10**6), st.sampled_from(sorted(DESIGNS)), st.sampled_from([0, 0.1]))
def test_the_poles_are_those_of_the_feedback_and_of_the_observer(seed, name, dt):
    plant = random_plant(seed, 4, 1, 2, dt)
    gain = ct.lqr(plant, np.eye(4), 1)[0]
    design = DESIGNS[name](plant, gain)
    system = blocks.closed_loop(plant, design, None if name == "functional" else gain).to_system()
    wanted = np.r_[np.linalg.eigvals(plant.A - plant.B @ gain), design.error_poles]
    assert_allclose(np.poly(system.A), np.poly(wanted).real, rtol=1e-6, atol=1e-8)
    ideal = ct.ss(plant.A - plant.B @ gain, plant.B, plant.C - plant.D @ gain, plant.D, dt)
    assert_allclose(system(2j), ideal(2j), rtol=1e-7)


@pytest.mark.parametrize("name", names(30, with_E=False))
def test_real_plants_run_as_under_state_feedback_once_the_estimate_is_right(name):
    plant = load(name)
    design = ot.luenberger_observer(plant)
    gain = plant.B.T / np.linalg.norm(plant.B, 2) ** 2 * 0.01
    ideal = ct.ss(plant.A - plant.B @ gain, plant.B, plant.C, 0, plant.dt)
    time = np.arange(100) * (plant.dt or 0.1 / np.abs(design.error_poles).max())
    run = blocks.closed_loop(plant, design, gain, x0=1, observer_x0=1, reference=1).simulate(time)
    wanted = ct.forced_response(ideal, time, np.ones((plant.ninputs, 100)), 1).states
    assert np.abs(run["x"] - wanted).max() < 1e-6 * np.abs(wanted).max()


def test_python_control_takes_an_observer_as_it_is():
    plant = ct.ss(A, B, [[1, 0, 0]], 0)
    design = ot.luenberger_observer(plant, [-4, -5, -6])
    ours = blocks.closed_loop(plant, design, K, x0=1)
    law = ct.ss([], [], [], -K, inputs=design.output_labels, outputs=plant.input_labels)
    wired = ct.interconnect([plant, design, law], inplist="u[0]", outlist="y[0]")
    for peer in (wired, ct.create_statefbk_iosystem(plant, K, estimator=design)[1]):
        assert pole_error(peer.A, ours.to_system().poles()) < 1e-9
    wanted = ct.initial_response(wired, T, [1, 1, 1, 0, 0, 0]).outputs
    assert_allclose(ours.simulate(T)["y"][0], wanted, atol=1e-12)


@pytest.mark.parametrize("form", ["predictor", "current"])
@pytest.mark.parametrize("limit", [None, 0.8])
@pytest.mark.parametrize("points", [1, 4])
def test_a_sampled_data_loop_equals_its_twin_discretised_by_hand(form, limit, points):
    plant = ct.ss(A, B, [[1, 0, 0]], 0)
    twin, part = plant.sample(0.1), plant.sample(0.1 / points)
    design, gain = ot.kalman_observer(twin, 1, 1, form=form), ct.dlqr(twin, np.eye(3), 1)[0]
    x, state, wanted = np.array([1.0, -1, 2]), np.zeros(3), []
    for t in T:
        y = plant.C @ x
        u = np.sin(t) - gain @ (design.C @ state + design.D[:, :1] @ y)
        u = np.clip(u, -limit, limit) if limit else u
        state = design.A @ state + design.B @ np.r_[y, u]
        for _ in range(points):
            wanted.append(np.r_[x, u])
            x = part.A @ x + part.B @ u
    options = {"x0": [1, -1, 2], "reference": blocks.Sine(), "saturation": limit}
    time = np.arange(len(wanted)) * 0.1 / points
    run = blocks.closed_loop(plant, design, gain, **options).simulate(time)
    assert_allclose(np.vstack([run["x"], run["u"]]).T, wanted, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_sampled_data_loop_with_feedthrough_equals_the_discrete_loop(name):
    design = DESIGNS[name](model(0.1), K)
    sampled, twin = (
        blocks.closed_loop(one, design, K, x0=1, reference=np.sin) for one in (PLANT, model(0.1))
    )
    assert_allclose(sampled.simulate(T).to_pandas(), twin.simulate(T).to_pandas(), atol=1e-11)
    assert_allclose(sampled.to_system(dt=0.1)(2j), twin.to_system()(2j), atol=1e-11)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("output", [0, 1])
def test_tracking_in_any_units(dt, output):
    plant, scale = rescaled(model(dt), 1, decades=6)
    design = ot.functional_observer(plant, K / scale)
    loop = blocks.closed_loop(plant, design, reference=blocks.Step(2, 1), track=output)
    assert loop.simulate(T)["y"][output, -1] == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_integral_action_has_the_signs_of_lqr_and_rejects_a_load(dt):
    gain, _, poles = ct.lqr(model(dt), np.eye(4), 1, integral_action=PLANT.C[:1])
    design, options = ot.kalman_observer(model(dt), 1, 1), {"track": "pos", "integral": gain[:, 3:]}
    nominal = blocks.closed_loop(model(dt), design, gain[:, :3], **options).to_system()
    assert pole_error(nominal.A, np.r_[poles, design.error_poles]) < 1e-5
    true = ct.ss(A, 1.2 * PLANT.B, PLANT.C, PLANT.D)
    loop = blocks.closed_loop(true, design, gain[:, :3], reference=2, disturbance=1, **options)
    assert loop.simulate(4 * T)["y"][0, -1] == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize(("limits", "low", "high"), [(0.5, -0.5, 0.5), ((0, 0.2), 0, 0.2)])
def test_the_observer_sees_the_limited_input(limits, low, high):
    free, limited = (
        blocks.closed_loop(
            PLANT, OBSERVER, K, x0=[5, 0, 0], reference=blocks.Sine(3), saturation=one
        ).simulate(T[:80])
        for one in (None, limits)
    )
    assert (limited["u"].min(), limited["u"].max()) == (low, high)
    assert_allclose(limited["error"], free["error"], atol=1e-7)


def test_noise_follows_the_seed_of_the_run_unless_it_has_its_own():
    def measured(own, seed):
        noise = {"measurement_noise": [0.1, 0], "process_noise": 0.1, "seed": own}
        return blocks.closed_loop(PLANT, OBSERVER, K, **noise).simulate(T, seed=seed)["y"]

    assert_array_equal(measured(None, 1), measured(None, 1))
    assert_array_equal(measured(7, 1), measured(7, 2))
    assert np.abs(measured(None, 1) - measured(None, 2)).max() > 0.1


def test_the_run_and_the_system_keep_the_names():
    loop = blocks.closed_loop(PLANT, OBSERVER, K, x0=1)
    run, system = loop.simulate(T), loop.to_system()
    assert_array_equal(run["r"], np.zeros((1, len(T))))
    assert_allclose(run["u"], -K @ run["estimate"], atol=1e-13)
    assert_allclose(run["error"], run["x"] - run["estimate"], atol=1e-13)
    assert {"time", "y.pos", "u.volts", "error[2]"} <= set(run.to_pandas())
    assert list(run.metrics()) == ["rms_error", "peak_error", "final_error", "settling_time"]
    assert (system.input_labels, system.output_labels) == (["r"], ["pos", "amps"])


def test_a_plant_without_inputs_and_an_observer_without_states():
    free = ct.ss(A, np.zeros((3, 0)), PLANT.C, np.zeros((2, 0)))
    run = blocks.closed_loop(free, ot.luenberger_observer(free), x0=1).simulate(T)
    assert_allclose(run["x"], ct.initial_response(PLANT, T, 1).states, atol=1e-12)
    static = ot.functional_observer(PLANT, [[1, 0, 2]])
    system = blocks.closed_loop(PLANT, static).to_system()
    assert pole_error(system.A, np.linalg.eigvals(PLANT.A - PLANT.B @ [[1, 0, 2]])) < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"feedback": None}, "needs feedback"),
        ({"feedback": [[1, 2]]}, "feedback must have 3 columns"),
        ({"feedback": [[1, 2, np.nan]]}, "feedback must be finite"),
        ({"feedback": [[1, 2, 1j]]}, "feedback must be real"),
        ({"track": True}, "can set only 1"),
        ({"track": "speed"}, "track asks for 'speed'"),
        ({"track": 0, "integral": [[1, 2]]}, "integral must have 1 columns"),
        ({"plant": random_plant(0, 3, 2, 2)}, "plant has 2 inputs"),
        ({"design": ot.functional_observer(PLANT, [[1, 1, 1]])}, "design the observer for that"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        blocks.closed_loop(**{"plant": PLANT, "design": OBSERVER, "feedback": K} | arguments)


@pytest.mark.parametrize(
    ("limits", "wanted"),
    [([1, 2], [-1, 2]), ((1, 2), [1, 2]), ([-1, 1], [-1, 1]), ((0, None), [0, 9])],
)
def test_limits_of_two_inputs(limits, wanted):
    plant = random_plant(0, 2, 2, 1)
    design = ot.luenberger_observer(plant)
    loop = blocks.closed_loop(plant, design, np.zeros((2, 2)), saturation=limits)
    assert_array_equal(loop.simulate([0], [-9, 9])["u"][:, 0], wanted)


def test_r_is_the_first_input_of_the_system():
    options = {"measurement_noise": 0.1, "process_noise": 0.1, "disturbance": 1}
    system = blocks.closed_loop(PLANT, OBSERVER, K, **options).to_system()
    assert system.input_labels[:2] == ["r", "disturbance"]
    assert_allclose(
        system(1j)[:, :1], blocks.closed_loop(PLANT, OBSERVER, K).to_system()(1j, False)
    )


def test_pandas_arguments_are_read_by_label():
    plant = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0, inputs=["a", "b"], outputs=["p", "q"])
    arguments = plant, ot.luenberger_observer(plant), np.eye(2)
    table = pd.DataFrame({"time": [0, 30], "q": [0, 6], "p": 1, "b": 2, "a": 3})
    noise = pd.Series({"q": 0.1, "p": 0})
    labelled = {"reference": table, "disturbance": table, "measurement_noise": noise}
    plain = {"reference": [1 + 0 * T, T / 5], "disturbance": [3, 2], "measurement_noise": [0, 0.1]}
    runs = [blocks.closed_loop(*arguments, track=True, **o).simulate(T) for o in (labelled, plain)]
    assert_allclose(runs[0]["y"], runs[1]["y"], atol=1e-12)


def test_a_named_signal_can_drive_another_block():
    loop = blocks.closed_loop(PLANT, OBSERVER, K, x0=1)
    loop.connect("u", doubled := loop.add(blocks.Gain(2)))
    run = loop.simulate(T)
    assert_allclose(run[doubled], 2 * run["u"])
