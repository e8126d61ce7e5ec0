"""Loops through saturations and stuck faults, against closed forms and the integrator."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests.blocks.circuits import feedback, through
from tests.plants import load

INTEGRATOR = blocks.System((0, 1, 1))
GRIDS = [[0, 3], np.linspace(0, 3, 31), [0, 0.013, 1.2, 1.21, 2.9]]


@pytest.mark.parametrize("amplitude", [2, 1.0001])
def test_every_clipped_crest_between_two_times_is_found(amplitude):
    parts = blocks.Sine(amplitude, 200 * np.pi), blocks.Saturation(0, 1), INTEGRATOR
    angle = np.arcsin(1 / amplitude)
    mean = (2 * amplitude * (1 - np.cos(angle)) + np.pi - 2 * angle) / (2 * np.pi)
    assert_allclose(through([0, 0.5], *parts)[0, -1], mean / 2, rtol=1e-11)


def test_a_transient_that_starts_flat_and_is_over_by_the_next_time_is_found():
    bump = blocks.System(ct.tf([1, 0], np.poly([-1] * 5)))  # t^4 exp(-t) / 24
    parts = blocks.Step(start=500), bump, blocks.Saturation(0.1), INTEGRATOR
    t = np.linspace(0, 60, 600_001)
    area = np.trapezoid(np.minimum(t**4 * np.exp(-t) / 24, 0.1), t)
    assert_allclose(through([0, 5000], *parts)[0, -1], area, rtol=1e-8)


@pytest.mark.parametrize("gain", [1, 1e7])
def test_a_loop_that_slews_and_then_settles(gain):
    time = np.linspace(0, 6, 25)
    d = feedback(blocks.Step(3.1), blocks.Gain(gain), blocks.Saturation(1), INTEGRATOR)
    late = np.maximum(time - 3.1 + 1 / gain, 0)
    wanted = np.where(late > 0, 3.1 - np.exp(-gain * late) / gain, time)
    assert_allclose(d.simulate(time)["out"][0], wanted, atol=1e-9)


def test_a_signal_that_rests_on_its_limit():
    lag = blocks.System((-1e5, 1e5, 1))
    assert not through(
        [0, 1e4], blocks.Constant(0), lag, blocks.Saturation(0, None), INTEGRATOR
    ).any()
    assert_allclose(
        through([0, 1], blocks.Step(), lag, blocks.Saturation(1), INTEGRATOR), [[0, 1 - 1e-5]]
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(GRIDS), st.integers(0, 3), st.integers(0, 3))
def test_random_loops_equal_the_integrator(seed, time, source, extra):
    def response(saturation):
        rng = np.random.default_rng(seed)
        A, B, C = (rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (2, 4)))
        plant = ct.ss(A - A.T - np.diag([0.1, 1, 3, 300]), B, C, 0)
        plant = ct.similarity_transform(plant, np.diag(10 ** rng.uniform(-3, 3, 4)))
        sources = blocks.Step(1, 0.3), blocks.Sine(2, 5), blocks.Ramp(), blocks.Noise(dt=0.4)
        extras = blocks.Gain(2), saturation(0, 2), blocks.StuckFault(1, stop=2), blocks.Hold(0.7)
        parts = extras[extra], saturation([-0.3, -1], 0.5), blocks.System(plant)
        return feedback(sources[source], *parts).simulate(time, tol=1e-12)["out"]

    wanted = response(lambda low, high: blocks.Function(lambda u: np.clip(u, low, high)))
    assert_allclose(response(blocks.Saturation), wanted, atol=1e-8 * np.abs(wanted).max())


def test_an_overflow_is_reported_with_its_time():
    d = feedback(blocks.Step(), blocks.Saturation(0.1), blocks.System((100, 1, 1), 1))
    with pytest.raises(ot.DivergenceError) as caught:
        d.simulate([0, 10])
    assert 6.9 < caught.value.time < 7.2


@pytest.mark.parametrize("name", ["ctdsx_1_09_b767_flutter", "mor_cdplayer"])
def test_the_error_of_a_lightly_damped_plant_is_deaf_to_the_saturation(name):
    plant, time = load(name), np.linspace(0, 2, 101)
    K = ct.lqr(plant, np.eye(plant.nstates), np.eye(plant.ninputs))[0]
    arguments = plant, ot.luenberger_observer(plant), K
    free = blocks.closed_loop(*arguments, x0=1).simulate(time)
    limit = 0.3 * np.abs(free["u"]).max()
    run = blocks.closed_loop(*arguments, x0=1, saturation=limit).simulate(time)
    assert np.abs(run["u"]).max() == limit
    assert_allclose(run["error"], free["error"], atol=1e-9 * np.abs(free["error"]).max())
