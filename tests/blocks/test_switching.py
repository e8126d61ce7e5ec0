"""The blocks that switch, against their closed forms, whatever the times of the run."""

import copy
import itertools
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import blocks
import obstoolbox as ot

grids = pytest.mark.parametrize("count", [2, 3, 101])


def chain(*parts):
    d = blocks.Diagram()
    for part in parts:
        d.add(part)
    for first, second in itertools.pairwise(parts):
        d.connect(first, second)
    d.output("y", parts[-1])
    return d


def feedback(reference, *parts):
    d = chain(*parts)
    error = d.add(blocks.Sum("+-"))
    d.connect(d.add(reference), error.u0)
    d.connect(parts[-1], error.u1)
    d.connect(error, parts[0])
    return d


def agrees(d, T, expected, tol=1e-8):
    np.testing.assert_allclose(d.simulate(T)["y"][0], expected, rtol=0, atol=tol)


def lag(x0=0):
    return blocks.System(ct.ss(-1, 1, 1, 0), x0)


def test_pid_is_its_transfer_function():
    T, s = np.linspace(0, 1, 11), ct.tf("s")
    d = chain(blocks.Step(), blocks.PID(2, 3, 0.5, filter_time=0.1))
    agrees(d, T, 2 + 3 * T + 5 * np.exp(-10 * T), 1e-12)
    assert d.to_system()(2j) == pytest.approx((2 + 3 / s + 0.5 * s / (0.1 * s + 1))(2j))
    assert chain(blocks.Step(), blocks.PID([1, 2], [0, 1])).to_system().nstates == 1


@grids
def test_pid_unwinds_by_back_calculation(count):
    T = np.linspace(0, 6, count)
    error = blocks.Step(-1, start=5, initial=1)
    integral = 2 - np.exp(-4)  # from t = 1, I' = 2 - I
    expected = np.where(T < 5, np.minimum(1 + T, 2), integral - 1 - (T - 5))
    agrees(chain(error, blocks.PID(1, 1, limits=(-2, 2))), T, expected)
    wound = np.minimum(np.where(T < 5, 1 + T, 9 - T), 2)
    agrees(chain(error, blocks.PID(1, 1, limits=2, anti_windup=False)), T, wound)
    agrees(chain(error, blocks.PID(0, 1, limits=2)), T, np.minimum(np.minimum(T, 2), 7 - T))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_sampled_blocks_follow_their_recursions(seed):
    u, T = 2 * np.random.default_rng(seed).standard_normal(40), 0.1 * np.arange(40)
    integral = derivative = last = x = y = on = 0
    rows = []
    for e in u:
        derivative, last = (0.2 * derivative + 0.3 * (e - last)) / 0.3, e
        v = 2 * e + integral + derivative
        y, on = y + np.clip(e - y, -0.3, 0.5), e > 1 or (on and e >= -0.5)
        rows.append([np.clip(v, -1, 3), x, y, 4 if on else 2])
        integral += 0.1 * 4 * e + 0.2 * (rows[-1][0] - v)
        x = np.clip(x + 0.1 * e, -0.2, 0.3)
    parts = [
        blocks.PID(2, 4, 0.3, filter_time=0.2, limits=(-1, 3), dt=0.1),
        blocks.Integrator(limits=(-0.2, 0.3), dt=0.1),
        blocks.RateLimiter((-3, 5)),
        blocks.Relay(1, -0.5, high=4, low=2),
    ]
    for part, expected in zip(parts, np.transpose(rows), strict=True):
        d = chain(blocks.Recorded(u, T), blocks.Sampler(0.1), part)
        agrees(d, T, expected, 1e-12)
        if part.time_base:
            response = ct.input_output_response(d.to_system(), T, u)
            np.testing.assert_allclose(response.outputs, expected, atol=1e-12)


@grids
@pytest.mark.parametrize(("size", "speed"), [(1, 1), (1e-9, 1e6), (1e9, 1e-4)])
def test_a_limited_integrator_leaves_as_its_input_turns(count, size, speed):
    t = np.linspace(0, 7.5, count)
    limited = blocks.Integrator(limits=(-0.5 * size, size))
    falling = np.maximum(-np.cos(t), -0.5)
    expected = np.where(t < np.pi, np.minimum(1 - np.cos(t), 1), falling)
    expected = np.where(t > 2 * np.pi, 0.5 - np.cos(t), expected)
    agrees(
        chain(blocks.Sine(size * speed, speed), limited), t / speed, size * expected, 1e-8 * size
    )


def test_limits_keep_a_root_in_its_domain():
    tank = blocks.Integrator(1, limits=(0, None))
    d = feedback(blocks.Constant(-1), tank, blocks.Function(np.sqrt))
    assert d.simulate([0, 5])[tank][0, -1] == 0


@grids
@pytest.mark.parametrize("source", ["linear", "function", "timed"])
def test_a_rate_limiter_catches_up_follows_and_falls_behind(count, source):
    T, rate = np.linspace(0, 3.5, count), 0.8
    caught, lost = brentq(lambda t: np.sin(t) - rate * t, 0.5, 2), np.arccos(-rate)
    expected = np.where(caught > T, rate * T, np.sin(T))
    expected = np.where(lost < T, np.sin(lost) - rate * (T - lost), expected)
    sources = {
        "linear": [blocks.Sine()],
        "function": [blocks.Ramp(), blocks.Function(np.sin)],
        "timed": [blocks.Constant(0), blocks.Function(lambda t, u: np.sin(t), timed=True)],
    }
    agrees(chain(*sources[source], blocks.RateLimiter(rate)), T, expected)


@grids
def test_a_rate_limiter_follows_samples_and_limits(count):
    T = np.linspace(0, 3.25, count)
    stairs = np.maximum(np.floor(T) - 1, 0) + np.minimum(2 * (T % 1), 1) * (T >= 1)
    agrees(chain(blocks.Ramp(), blocks.Sampler(1), blocks.RateLimiter(2, dt=0)), T, stairs)
    d = chain(blocks.Ramp(), blocks.Saturation(2), blocks.RateLimiter(3), blocks.RateLimiter(4))
    agrees(d, T, np.minimum(T, 2))


@grids
@pytest.mark.parametrize("nonlinear", [False, True])
def test_no_narrow_piece_is_stepped_over(count, nonlinear):
    T, extra = np.linspace(0, 100, count), [blocks.Function(np.positive)] * nonlinear
    spike = blocks.Lookup([40.3, 40.301, 40.302], [0, 1000, 0])
    agrees(chain(blocks.Ramp(), *extra, spike, blocks.Integrator()), T, 1.0 * (T > 40.5), 1e-6)
    angle, T = np.arccos(0.9999), np.linspace(0, 3, count)
    area = 2 * (np.sin(angle) - 0.9999 * angle)
    d = chain(blocks.Sine(), *extra, blocks.DeadZone(0.9999), blocks.Integrator())
    assert d.simulate(T)["y"][0, -1] == pytest.approx(area, rel=1e-5)


def test_a_rate_limiter_sees_the_jumps_of_a_function():
    d = chain(blocks.Ramp(), blocks.Quantiser(1), blocks.RateLimiter(4))
    agrees(d, [0, 1.6, 2.7], [0, 1.4, 2.8])


def test_an_escape_is_no_chatter():
    plant = ct.nlsys(lambda t, x, u, params: x**2 + u, None, states=1, inputs=1)
    with pytest.raises(ot.DivergenceError) as caught:
        chain(blocks.Step(), blocks.Relay(0.5), blocks.System(plant)).simulate([0, 5])
    assert caught.value.time == pytest.approx(np.pi / 2)


def test_static_blocks():
    u, T = np.linspace(-3, 3, 13), np.arange(13)
    agrees(chain(blocks.Recorded(u), blocks.DeadZone((-1, 2))), T, u - u.clip(-1, 2))
    table = [-1, 0, 2], [3, 0, 1]
    agrees(chain(blocks.Recorded(u), blocks.Lookup(*table)), T, np.interp(u, *table))
    d = blocks.Diagram()
    a, b = d.add(blocks.Recorded(u)), d.add(blocks.Constant([2, 4]))
    ratio, switch = d.add(blocks.Product("*/")), d.add(blocks.Switch(1))
    d.connect(a, ratio.u0, switch.control)
    d.connect(b, ratio.u1, switch.u1)
    d.connect(ratio, switch.u0)
    assert np.array_equal(d.simulate(T)[switch], np.where(u > 1, u / [[2], [4]], [[2], [4]]))


@grids
def test_a_switch_that_comes_and_goes(count):
    d = blocks.Diagram()
    switch, total = d.add(blocks.Switch(0.999)), d.add(blocks.Integrator())
    sources = blocks.Constant(1), blocks.Sine(), blocks.Constant(0)
    for source, port in zip(sources, switch.inputs, strict=True):
        d.connect(d.add(source), port)
    d.connect(switch, total)
    found = d.simulate(np.linspace(0, 30, count))[total][0, -1]
    assert found == pytest.approx(5 * 2 * np.arccos(0.999), abs=1e-7)


@grids
def test_a_thermostat(count):
    T, first, half = np.linspace(0, 10, count), np.log(1 / 0.9), np.log(1.1 / 0.9)
    turns, since = np.divmod(T - first, half)
    cycle = (-1) ** turns * (1.1 * np.exp(-since) - 1)
    d = feedback(blocks.Constant(0), blocks.Relay(0.1, initial=True), lag())
    agrees(d, T, np.where(first > T, 1 - np.exp(-T), cycle))


def test_a_relay_through_a_delay():
    T, delay = np.linspace(0, 3, 4), 0.3137
    d = feedback(blocks.Constant(0.1), blocks.Relay(), blocks.Delay(delay), blocks.Integrator())
    triangle = 0.1 + delay - np.abs((T - 0.1) % (4 * delay) - 2 * delay)
    agrees(d, T, np.where(delay > T, 0, np.where(delay + 0.1 > T, T - delay, triangle)))


@grids
def test_an_ideal_relay_slides(count):
    T, relay = np.linspace(0, 5, count), blocks.Relay()
    d = feedback(blocks.Constant(0.5), relay, lag())
    agrees(d, T, np.minimum(1 - np.exp(-T), 0.5))
    assert d.simulate(T)[relay][0, -1] == pytest.approx(0.5)


def test_chatter_is_reported():
    d = feedback(blocks.Constant(0.5), blocks.Relay(1e-9), lag())
    with pytest.warns(UserWarning, match=r"\(relay\) switches without end") as caught:
        agrees(d, [0, 2, 5], [0, 0.5, 0.5], 1e-3)
    assert caught[0].filename == __file__


def test_a_loop_of_switches_without_a_solution_is_refused():
    with pytest.raises(ValueError, match="algebraic loop through relay"):
        feedback(blocks.Constant(0), blocks.Relay(0.1)).simulate([0, 1])


@pytest.mark.parametrize("filter_time", [0.05, 1e-5])
def test_a_nonlinear_loop_against_scipy(filter_time):
    def swing(t, x, u, params=None):
        return [x[1], u[0] - 0.5 * x[1] - 4 * np.sin(x[0])]

    def slope(t, x):
        e = 1 - x[0]
        v = 8 * e + x[2] + 2 * (e - x[3]) / filter_time
        u = np.clip(v, -5, 5)
        return [*swing(t, x, [u]), 6 * e + (u - v) * 6 / 8, (e - x[3]) / filter_time]

    plant = ct.nlsys(swing, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1)
    pid, T = blocks.PID(8, 6, 2, filter_time=filter_time, limits=5), [0, 1, 6]
    expected = solve_ivp(slope, (0, 6), np.zeros(4), "LSODA", T, rtol=1e-11, atol=1e-13).y[0]
    agrees(feedback(blocks.Step(), pid, blocks.System(plant)), T, expected, 1e-7)


def test_pickles_parameters_and_conversion():
    parts = blocks.PID(2, 1, limits=1), blocks.RateLimiter(1), blocks.DeadZone(0.1), lag()
    d = feedback(blocks.Step(0.5), *parts)
    before = d.simulate([0, 2])["y"]
    for other in (copy.deepcopy(d), pickle.loads(pickle.dumps(d))):
        assert np.array_equal(other.simulate([0, 2])["y"], before)
    parts[1].rate = 0.01
    agrees(d, [0, 2], [0, 0])
    system = chain(blocks.Step(), blocks.Integrator(limits=1)).to_system()
    assert [system.dynamics(0, [x], [u])[0] for x, u in [(0, 2), (1.1, 2), (1.1, -2)]] == [2, 0, -2]


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: blocks.PID(np.nan), "kp"),
        (lambda: blocks.PID(0, 1, 1), "filter_time"),
        (lambda: blocks.PID(1, 1, 1, filter_time=-1), "filter_time"),
        (lambda: blocks.PID(1, limits=(1, -1)), "limits"),
        (lambda: blocks.PID([1, 2], [1, 2, 3]), "ki"),
        (lambda: blocks.PID(1, dt=-1), "dt"),
        (lambda: blocks.PID(1, 1, tracking_time=0), "tracking_time"),
        (lambda: blocks.Integrator(2, limits=(0, 1)), "x0"),
        (lambda: blocks.Integrator(limits=(0, np.nan)), "limits"),
        (lambda: blocks.RateLimiter(0), "rate"),
        (lambda: blocks.RateLimiter(-1), "rate"),
        (lambda: blocks.Lookup([0, 0], [1, 2]), "points"),
        (lambda: blocks.Lookup([0, 1], [1, 2, 3]), "values"),
        (lambda: blocks.DeadZone(-1), "width"),
        (lambda: blocks.DeadZone(np.inf), "width"),
        (lambda: blocks.Relay(0, 1), "off"),
        (lambda: blocks.Switch(np.inf), "threshold"),
        (lambda: blocks.Product("+"), "operations"),
    ],
)
def test_bad_parameters_are_refused_by_name(make, name):
    with pytest.raises(ValueError, match=name):
        make()


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (blocks.DeadZone([0.25, 0.5]), [[0.75] * 3, [0.5] * 3]),
        (blocks.DeadZone((0.25, 0.5)), [[0.5] * 3]),
        (blocks.DeadZone([-0.25, 0.5]), [[0.5] * 3]),
        (blocks.RateLimiter(np.array([0.2, 0.4])), [[0, 0.2, 0.4], [0, 0.4, 0.8]]),
        (blocks.RateLimiter((None, 0.2), x0=[0, 9], dt=2), [[0.4, 0.4, 0.8], [1, 1, 1]]),
        (blocks.PID(1, 1, limits=([0, None], [None, 1.5])), [[1, 2, 3], [1, 1.5, 1.5]]),
        (blocks.Saturation([2, None], [None, 0.5]), [[2] * 3, [0.5] * 3]),
    ],
)
def test_sizes_and_limits_by_channel_and_on_one_side(block, expected):
    found = chain(blocks.Step(), block).simulate([0, 1, 2])["y"]
    assert found == pytest.approx(np.array(expected))


def test_limits_that_nothing_can_keep_are_refused():
    with pytest.raises(ValueError, match="limits must be"):
        blocks.PID(1, limits=(np.inf, np.inf))
    with pytest.raises(ValueError, match="rate of rate_limiter must be finite on both sides"):
        chain(blocks.Step(), blocks.RateLimiter((-np.inf, 1))).simulate([0, 1])
