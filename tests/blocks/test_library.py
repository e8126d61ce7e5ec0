"""Each block by itself: sources, routing, nonlinearities, faults and monitors."""

import warnings

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from tests.blocks.circuits import chain, feedback, through

T = np.arange(6.0)
INTEGRATOR = blocks.System((0, 1, 1))


@pytest.mark.parametrize(
    ("source", "values", "integral"),
    [
        (blocks.Constant(2), 2 + 0 * T, 2 * T),
        (blocks.Step(3, 1.5, initial=1), 1 + 2 * (T > 1.5), T + 2 * np.maximum(T - 1.5, 0)),
        (blocks.Ramp(2, 1.5), 2 * np.maximum(T - 1.5, 0), np.maximum(T - 1.5, 0) ** 2),
        (blocks.Sine(2, 40, 1), 2 * np.sin(40 * T + 1), (np.cos(1) - np.cos(40 * T + 1)) / 20),
        (blocks.Recorded([0, 2, 0], [1.25, 1.5, 1.75]), 0 * T, 0.5 * (T > 1)),
        (blocks.Recorded([0, 2, 0], [1, 1.5, 1.75], hold=True), 0 * T, 0.5 * (T > 1)),
        (blocks.Recorded(lambda t: t), T, T**2 / 2),
    ],
)
def test_sources_are_exact_between_the_times_of_the_run(source, values, integral):
    run = chain(source, INTEGRATOR).simulate(T)
    assert_allclose(run[source][0], values, atol=1e-11)
    assert_allclose(run["out"][0], integral, atol=1e-11)


@pytest.mark.parametrize("index", [[0, 5], pd.to_datetime([10, 15], unit="s")])
def test_a_table_brings_its_times_and_labels(index):
    table = pd.DataFrame({"a": [0, 5], "b": [1, 11]}, index=index)
    assert_allclose(through(T, blocks.Recorded(table), blocks.Selector("b"))[0], 1 + 2 * T)


def test_noise_is_repeatable_independent_and_of_the_stated_size():
    d, time = blocks.Diagram(), np.arange(20_000)
    a, b, fixed = (d.add(blocks.Noise(2, seed=seed)) for seed in (None, None, 5))
    first, again, other = (d.simulate(time, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first[a], again[a])
    assert_array_equal(first[fixed], other[fixed])
    assert_allclose(np.cov(np.vstack([first[a], first[b], other[a]])), 4 * np.eye(3), atol=0.15)


def test_noise_with_its_own_period_does_not_depend_on_the_times():
    noise = blocks.Noise(dt=0.1)
    fine = through(np.linspace(0, 5, 201), noise, INTEGRATOR)
    assert_allclose(through(T, noise, INTEGRATOR), fine[:, ::40], atol=1e-13)


def test_mux_selector_gain_and_sum():
    d = blocks.Diagram()
    mux, total = d.add(blocks.Mux()), d.add(blocks.Sum("-+"))
    selector, gain = d.add(blocks.Selector([-1, 0])), d.add(blocks.Gain([[1, 1, 1], [0, 2, 0]]))
    d.connect(d.add(blocks.Constant([1, 2])), mux.u0)
    d.connect(d.add(blocks.Ramp()), mux.u1)
    d.connect(mux, selector, gain)
    d.connect(selector, total.u0)
    d.connect(gain, total.u1)
    assert_array_equal(d.simulate(T)[total], np.full((2, 6), 3))


@pytest.mark.parametrize(
    ("block", "wanted"),
    [
        (blocks.Saturation(1), [-1, -0.25, 1]),
        (blocks.Saturation(0, np.inf), [0, 0, 1.3]),
        (blocks.Saturation(0, None), [0, 0, 1.3]),
        (blocks.Saturation([1, 0.1, 2]), [-1, -0.1, 1.3]),
        (blocks.Quantiser(0.5), [-2, -0.5, 1.5]),
        (blocks.Function(np.max), [1.3]),
        (blocks.Function(lambda t, u: [t, u[0]], timed=True), [7, -2]),
        (blocks.Function(lambda u: u > 0), [0, 0, 1]),
    ],
)
def test_nonlinear_blocks(block, wanted):
    assert_allclose(through([7], blocks.Constant([-2, -0.25, 1.3]), block)[:, 0], wanted)


def test_a_saturated_loop_follows_its_closed_form():
    run = feedback(blocks.Step(3.5), blocks.Saturation(1), INTEGRATOR).simulate(T)
    assert_allclose(run["out"][0], np.where(T < 2.5, T, 3.5 - np.exp(2.5 - T)), atol=1e-8)


def test_a_quantised_loop_stops_in_its_dead_band():
    run = feedback(blocks.Step(2), blocks.Quantiser(1), INTEGRATOR).simulate(T)
    assert_allclose(run["out"][0], np.minimum(T + 0.25 * (T > 0), 1.5), atol=1e-7)


def test_a_function_of_several_inputs():
    d = blocks.Diagram()
    product = d.add(blocks.Function(np.multiply, inputs=2))
    d.connect(d.add(blocks.Ramp()), product.u0, product.u1)
    d.connect(product, d.add(INTEGRATOR))
    assert_allclose(d.simulate(T)[INTEGRATOR][0], T**3 / 3, rtol=1e-8)
    with pytest.raises(ValueError, match="function must return 2 values"):
        through(T, blocks.Step(), blocks.Function(np.sin, width=2))


@pytest.mark.parametrize(
    ("fault", "wanted", "area"),
    [
        (blocks.BiasFault(2, 1.5, stop=3.25, channels=1), [0, 1, 4, 5, 4, 5], 16),
        (blocks.DriftFault(2, 2.5, channels=1), [0, 1, 2, 4, 7, 10], 18.75),
        (blocks.StuckFault(2.5, channels=1), [0, 1, 2, 2.5, 2.5, 2.5], 9.375),
        (blocks.StuckFault(1, stop=3, value=0, channels=1), [0, 0, 0, 3, 4, 5], 8.5),
    ],
)
def test_faults_act_on_their_channel_at_their_time(fault, wanted, area):
    run = chain(blocks.Ramp([1, 1]), fault, blocks.Selector(1), INTEGRATOR).simulate(T)
    assert_allclose(run[fault], [T, wanted], atol=1e-12)
    assert run["out"][0, -1] == pytest.approx(area, rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(("size", "alarm"), [(0, np.inf), (0.5, 6)])
def test_a_residual_raises_the_alarm_without_the_true_state(dt, size, alarm):
    plant = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0.5)
    design = ot.kalman_observer(plant.sample(dt) if dt else plant, 1, 0.01)
    d = chain(blocks.Step(), blocks.System(plant, x0=1), blocks.BiasFault(size, 6))
    observer, monitor = (
        d.add(blocks.Observer(design)),
        d.add(blocks.ResidualMonitor(design, 0.1, start=4)),
    )
    d.connect("bias", observer.y, monitor.y)
    d.connect("step", observer.u, monitor.u)
    d.connect(observer, monitor.estimate)
    run = d.simulate(np.linspace(0, 8, 81))
    assert run[monitor.residual][0, 0] == 1
    assert run[monitor.alarm][0, 60] == (size > 0)
    assert run.metrics().loc["residual", "alarm_time"] == pytest.approx(alarm)
    assert run.metrics().loc["residual", "peak_residual"] == pytest.approx(size, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.Gain([[np.nan]]), "gain must be finite"),
        (lambda: blocks.Sum("+*"), "signs must be"),
        (lambda: blocks.Saturation(2, 1), "lower is over upper"),
        (lambda: blocks.Saturation(np.nan), "must be finite"),
        (lambda: blocks.Quantiser(0), "step must be positive"),
        (lambda: blocks.Noise(-1), "cannot be negative"),
        (lambda: blocks.Step([1, 2], initial=[1, 2, 3]), "initial must have 2 entries"),
        (lambda: blocks.Recorded([1, 2, 3], [0, 1]), "a column for each time"),
        (lambda: blocks.Delay(), "either as time or as samples"),
        (lambda: blocks.Sampler(0), "dt must be positive"),
        (lambda: blocks.BiasFault(1, 2, stop=1), "stop must be after start"),
        (lambda: blocks.Plant((0, 1, 1), x0=[1, 2]), "x0 must have 1 entries"),
        (lambda: blocks.Observer(ct.ss(-1, 1, 1, 0)), "custom_observer"),
        (lambda: through(T, blocks.Step(), blocks.Selector("a")), "selector asks for 'a'"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_quantised_loop_slides_along_an_edge():
    d = feedback(blocks.Step(), blocks.System((-1, 5, 1)), blocks.Quantiser(0.1))
    with pytest.warns(UserWarning, match=r"\(quantiser\) switches without end") as caught:
        run = d.simulate(T)
    assert caught[0].filename == __file__
    assert_allclose(run["system"][0, 2:], 0.85, atol=2e-4)  # 0.8 drives it up and 0.9 down


def test_a_function_that_gives_nan_is_named():
    with pytest.raises(ot.DivergenceError, match="t = 4: root gave inf or NaN"):
        through(T, blocks.Sine(), blocks.Function(np.sqrt, name="root"))


def test_a_table_without_times_is_read_at_those_of_the_run():
    assert_array_equal(through(T / 10, blocks.Recorded(pd.Series(T)))[0], T)


def test_a_relay_that_slides_from_the_start():
    d = feedback(blocks.Sine(0.5), blocks.Function(np.sign), INTEGRATOR)
    with pytest.warns(UserWarning, match="switches without end"):
        assert_allclose(d.simulate(T)["out"][0], 0.5 * np.sin(T), atol=1e-3)


def test_a_monitor_that_could_never_raise_an_alarm_warns():
    plant = ct.ss([[0.5, 1e6], [0, 0.9]], [[0], [1]], [[1e-3, 5]], 0, 0.1)
    for blind in (ot.reduced_observer(plant), ot.luenberger_observer(plant, 0, form="current")):
        with pytest.warns(UserWarning, match="residual is always 0"):
            blocks.ResidualMonitor(blind, 1)
    with warnings.catch_warnings(action="error"):
        blocks.ResidualMonitor(ot.luenberger_observer(plant, 0.3, form="current"), 1)
