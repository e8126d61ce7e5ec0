"""A closed loop with anti-windup, a delay, quantisation and a start at rest."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot

MOTOR = ct.ss([[0, 1], [-1, -2]], [[0], [4]], [[1, 0]], 0)
H = 0.05
MODEL, T = MOTOR.sample(H), H * np.arange(161)
SAMPLED = ot.luenberger_observer(MODEL, [0.5, 0.6])
CONTINUOUS = ot.luenberger_observer(MOTOR, [-9, -10])
GAIN = ct.dlqr(MODEL, np.diag([1, 0.1, 0.02]), 1, integral_action=MODEL.C)[0]


def loop(design=SAMPLED, plant=MOTOR, **options):
    integral = GAIN[:, 2:] / (1 if design.dt else H)
    return blocks.closed_loop(plant, design, GAIN[:, :2], integral=integral, **options)


@pytest.mark.parametrize("plant", [MOTOR, MODEL])
def test_the_loop_and_its_controller_are_the_obvious_program(plant):
    x, estimate, z, line, rows = np.zeros(2), np.zeros(2), 0.0, [0.0, 0.0], []
    for _ in T:
        y = 0.01 * np.round(x[0] / 0.01)
        v = -GAIN[0] @ np.r_[estimate, z]
        line.append(0.002 * np.round(np.clip(v, -0.3, 0.3) / 0.002))
        rows.append([y, u := line.pop(0)])
        z += 0 if abs(v) > 0.3 and v * (y - 1) < 0 else y - 1
        x, estimate = MODEL.dynamics(0, x, [u]), SAMPLED.dynamics(0, estimate, [y, u])
    options = {"delay": 2 * H, "quantisation": {"y": 0.01, "u": 0.002}, "anti_windup": True}
    whole = pickle.loads(pickle.dumps(loop(plant=plant, reference=1, saturation=0.3, **options)))
    run, (y, u) = whole.simulate(T), np.transpose(rows)
    assert_allclose([run["y"][0], run["u"][0]], [y, u], atol=1e-12)
    controller = whole.controller()
    assert_allclose(controller.simulate(T, {"y": y, "r": 1})["u"][0], u, atol=1e-12)
    response = ct.input_output_response(controller.to_system(), T, [y, 1 + 0 * y])
    assert_allclose(response.outputs[0], u, atol=1e-12)


def test_continuous_anti_windup_is_the_limit_of_the_sampled_one():
    options = {"reference": 1, "saturation": 0.3}
    wound, kept = (loop(CONTINUOUS, anti_windup=on, **options) for on in (False, True))
    y = kept.simulate(T)["y"][0]
    assert y.max() < 1.02 < 1.15 < wound.simulate(T)["y"].max()
    assert_allclose(kept.simulate(T[::40])["y"][0], y[::40], atol=1e-9)
    fast = ot.luenberger_observer(MOTOR.sample(0.002), [0.98, 0.985])
    gains = {"feedback": GAIN[:, :2], "integral": GAIN[:, 2:] * 0.002 / H}
    near = blocks.closed_loop(MOTOR, fast, **gains, anti_windup=True, **options)
    assert_allclose(near.simulate(T)["y"][0], y, atol=2e-3)
    assert_allclose(kept.margins().to_numpy(float), wound.margins().to_numpy(float))


@pytest.mark.parametrize(("design", "delay"), [(SAMPLED, 0.1), (SAMPLED, 0.07), (CONTINUOUS, 0.07)])
def test_a_loop_that_starts_at_rest_stays_there(design, delay):
    run = loop(design, x0=[2, 0], u0=0.5, reference=2, delay=delay).simulate(T[:20])
    assert_allclose(run["y"], 2)
    assert_allclose(run["plant.u"], 0.5)


@pytest.mark.parametrize(("design", "delay"), [(SAMPLED, 0.1), (SAMPLED, 0.07), (CONTINUOUS, 0.07)])
def test_the_gain_margin_with_a_delay_is_where_a_pole_stops_decaying(design, delay):
    margin = loop(design, delay=delay, disturbance=1).margins()["gain_margin"].iloc[0]
    assert margin < loop(design).margins()["gain_margin"].iloc[0]
    slowest = loop(design, margin * MOTOR, delay=delay).poles()["decay_rate"].min()
    assert slowest == pytest.approx(0, abs=1e-7)


def test_a_nonlinear_loop_has_the_margins_of_its_linearisation():
    def update(t, x, u, params):
        return [x[1], 4 * u[0] - 2 * x[1] - np.sin(x[0])]

    plant = ct.nlsys(update, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1)
    options = {"delay": H, "quantisation": 1e-3, "saturation": 1, "anti_windup": True}
    true, linear = (
        loop(plant=plant, reference=1, **options),
        loop(plant=plant.linearize([1, 0], 0), delay=H),
    )
    for at in (None, [1, 0]):
        assert_allclose(true.margins(at=at).to_numpy(float), linear.margins().to_numpy(float), 1e-5)
    assert_allclose(true.poles()["pole"], linear.poles()["pole"], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"delay": -1},
        {"delay": 0.07},
        {"quantisation": -1},
        {"quantisation": [1, 2]},
        {"u0": [1, 2]},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        loop(plant=MODEL, **options)


def test_the_whole_tuple_of_lqr_is_recognised():
    result = ct.lqr(MOTOR, np.eye(2), 1)
    for call in (
        lambda: blocks.closed_loop(MOTOR, CONTINUOUS, result),
        lambda: blocks.closed_loop(MOTOR, CONTINUOUS, result[0], integral=result),
        lambda: blocks.compare_loops(MOTOR, [CONTINUOUS], result),
        lambda: blocks.Gain(result),
        lambda: ot.functional_observer(MOTOR, result),
        lambda: ot.verify(MOTOR, ct.lqe(MOTOR, 1, 1)),
    ):
        with pytest.raises(ValueError, match="whole tuple"):
            call()


def test_one_measurement_may_be_left_unrounded():
    plant = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0).sample(H)
    design, options = ot.luenberger_observer(plant, [0.5, 0.6]), {"quantisation": [0.1, 0]}
    run = blocks.closed_loop(plant, design, np.eye(2), x0=[0.73, 0.73], **options).simulate(T)
    assert_allclose(run["y"], [run["x"][0].round(1), run["x"][1]], atol=1e-15)
