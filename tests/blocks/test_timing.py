"""Samplers, holds, delays, and mixes of kinds and rates."""

import math

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import binom

import blocks
import obstoolbox as ot
from tests.blocks.circuits import chain, feedback, through

PLANT = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0)
INTEGRATOR = blocks.System((0, 1, 1))
T = np.linspace(0, 3, 31)


@given(st.integers(1, 7), st.integers(1, 7), st.integers(1, 9), st.booleans())
def test_two_rates_in_a_loop_equal_a_loop_on_the_finest_grid(slow, fast, stride, nonlinear):
    tick, steps = 0.01, 900
    fine, x, state, first, second, wanted = PLANT.sample(tick), np.array([1.0, 0]), 0, 0, 0, []
    for k in range(steps + 1):
        wanted.append(x[0])
        if k % slow == 0:
            first, state = state + 2 * (1 - x[0]), 0.5 * state + 1 - x[0]
        if k % fast == 0:
            second = first
        x = fine.A @ x + fine.B[:, 0] * second
    parts = [blocks.System(ct.ss(0.5, 1, 1, 2, slow * tick)), blocks.Hold(fast * tick)]
    parts += [blocks.Saturation(100)] * nonlinear + [blocks.System(PLANT, [1, 0])]
    run = feedback(blocks.Step(), *parts).simulate(tick * np.arange(0, steps + 1, stride))
    assert_allclose(run["out"][0], wanted[::stride], atol=1e-11)


@pytest.mark.parametrize("period", [0.25, 1 / 3, np.pi / 10])
def test_a_sampler_holds_its_last_reading_from_the_start_of_the_run(period):
    found = through(5 + T, blocks.Ramp(), blocks.Sampler(period))
    assert_allclose(found[0], 5 + period * np.floor(T / period + 1e-9))


def test_a_sampled_controller_on_a_nonlinear_plant():
    def pendulum(t, x, u, params=None):
        return [x[1], u[0] - np.sin(x[0]) - x[1]]

    wanted = [np.array([2.0, 0])]
    for _ in T[1:]:
        u = [3 * (1 - wanted[-1][0])]
        wanted.append(
            solve_ivp(pendulum, (0, 0.1), wanted[-1], args=(u,), rtol=1e-11, atol=1e-13).y[:, -1]
        )
    plant = blocks.Plant(
        ct.nlsys(pendulum, lambda t, x, u, p: x[0], states=2, inputs=1, outputs=1), [2, 0]
    )
    d = feedback(blocks.Step(), blocks.Sampler(0.1), blocks.Gain(3), plant)
    assert_allclose(d.simulate(T[::3])[plant.x].T, wanted[::3], atol=1e-8)


def test_descriptor_nonlinear_and_fractional_blocks_in_one_loop():
    cell = ot.fractional_system(-0.4, 1, 1, alpha=0.7, dt=0.1)
    lag = ot.dss([[-1, 1], [0, -1]], [[0], [2]], [[1, 0]], 0, np.diag([1, 0]))  # x' = 2 u - x
    memory, x, wanted = [0.0], 0, []
    for k in range(len(T)):
        wanted.append(x)
        weights = (-1.0) ** np.arange(1, k + 2) * binom(0.7, np.arange(1, k + 2))
        u = memory[-1]
        memory.append(-0.4 * u + np.tanh(1 - x) - weights @ memory[::-1])
        x = 2 * u + (x - 2 * u) * np.exp(-0.1)
    d = feedback(blocks.Step(), blocks.Function(np.tanh), blocks.System(cell), blocks.System(lag))
    assert_allclose(d.simulate(T)["out"][0], wanted, atol=1e-12)


def test_a_derivative_block_differentiates_a_source_but_not_a_nonlinear_signal():
    derivative = blocks.System(ct.tf([1, 0], 1))
    assert_allclose(through(T, blocks.Sine(1, 2), derivative)[0], 2 * np.cos(2 * T), atol=1e-12)
    with pytest.raises(ValueError, match=r"need derivatives of saturation\.y"):
        through(T, blocks.Sine(), blocks.Saturation(0.5), derivative)


def test_an_unstated_period_is_that_of_the_times_or_of_its_neighbours():
    counter = blocks.System(ct.ss(1, 1, 1, 0, True))
    assert_allclose(through(T, blocks.Step(), counter)[0], np.arange(31))
    assert_allclose(through(T, blocks.Step(), blocks.Sampler(0.2), counter)[0], np.arange(31) // 2)
    with pytest.raises(ValueError, match="no stated period"):
        through(T, blocks.Step(), counter, INTEGRATOR)


@pytest.mark.parametrize(
    "delay", [blocks.Delay(0.3, initial=9), blocks.Delay(samples=3, initial=9)]
)
def test_a_delay_of_whole_samples_is_a_linear_system(delay):
    d = chain(blocks.Ramp(), blocks.Sampler(0.1), delay)
    assert_allclose(d.simulate(T)["out"][0], np.r_[9, 9, 9, T[:-3]])
    assert_allclose(d.to_system()(2), 1 / 8)


@pytest.mark.parametrize("time", [T, [0, 1.234, 3]], ids=["fine", "coarse"])
def test_a_delay_equation_follows_its_closed_form_on_any_grid(time):
    def exact(t):  # x'(t) = 1 - x(t - 0.7), by the method of steps
        return -sum(
            (0.7 * k - t) ** (k + 1) / math.factorial(k + 1) for k in range(int(t / 0.7) + 1)
        )

    d = feedback(blocks.Step(), INTEGRATOR, blocks.Delay(0.7))
    assert_allclose(d.simulate(time)[INTEGRATOR][0], [exact(t) for t in time], atol=1e-6)


@pytest.mark.parametrize("delays", [[0.25], [0.03], [0.13, 0.21]])
def test_a_delayed_held_signal_is_exact(delays):
    held = [blocks.Noise(seed=0), blocks.Sampler(0.1)]
    area = through(T, *held, INTEGRATOR)[0]
    found = through(T, *held, *map(blocks.Delay, delays), INTEGRATOR)[0]
    assert_allclose(found, np.interp(T - sum(delays), T, area), atol=1e-12)


def test_a_jump_is_followed_round_a_loop():
    d = feedback(blocks.Step(start=0.123), blocks.Delay(0.437), blocks.Gain(0.5), signs="++")
    d.connect("sum", d.add(INTEGRATOR))
    wanted = sum(0.5**k * np.maximum(T - 0.123 - 0.437 * k, 0) for k in range(8))
    assert_allclose(d.simulate(T)[INTEGRATOR][0], wanted, atol=1e-12)


MAKERS = [
    lambda dt: blocks.System(ct.ss(-2, 1, 1, 0.3), 1),
    lambda dt: blocks.System(ct.ss(0.5, 1, 0.3, 0.2, dt), 1),
    lambda dt: blocks.System(ot.dss([[-1, 1], [0, -1]], [[0], [1]], [[1, 0]], 0, np.diag([1, 0]))),
    lambda dt: blocks.Delay(samples=2, dt=dt),
    lambda dt: blocks.BiasFault(1, 5.5 * dt),
    lambda dt: blocks.StuckFault(1.234, stop=1.9),
    blocks.Sampler,
]
SOURCES = [blocks.Step(1, 0.33), blocks.Sine(1, 3), blocks.Noise(seed=1, dt=0.17)]


@given(
    st.sampled_from(SOURCES),
    st.lists(
        st.tuples(st.sampled_from(MAKERS), st.sampled_from([0.07, 0.1, 0.25])),
        min_size=1,
        max_size=5,
    ),
)
def test_neither_the_times_nor_the_simulator_change_a_mixed_loop(source, recipe):
    def response(time, *more):
        parts = [blocks.Gain(0.7), *more, *(make(dt) for make, dt in recipe)]
        return feedback(source, *parts).simulate(time)["out"]

    assert_allclose(response(T[::3]), response(T)[:, ::3], atol=1e-7)
    assert_allclose(response(T, blocks.Function(np.positive)), response(T), atol=1e-7)


@pytest.mark.parametrize("delay", [blocks.Delay(2.5), blocks.Delay(samples=2500)])
def test_a_delay_of_thousands_of_samples_in_a_loop(delay):
    total = blocks.System(ct.ss(1, 1e-3, 1, 0, 1e-3))
    x = np.zeros(6001)
    for k in range(2500, 6000):
        x[k + 1] = x[k] + 1e-3 * (1 - x[k - 2500])
    run = feedback(blocks.Step(), delay, total).simulate(np.linspace(0, 6, 61))
    assert_allclose(run["out"][0], x[::100], atol=1e-12)
