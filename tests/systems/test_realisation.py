"""A transfer function keeps its response on the way in, whatever its units."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import blocks
import obstoolbox as ot
from obstoolbox.systems.conversion import as_plant

SLOW = -1e-4 * np.arange(1, 6)
seeded = settings(max_examples=20, deadline=None, derandomize=True)


def product(zeros, poles, gain, s):
    return gain * np.prod(s - np.asarray(zeros)) / np.prod(s - np.asarray(poles))


def roots(rng, count, rate):
    pairs = rate * 10 ** rng.uniform(-1, 1, count // 3) * np.exp(1j * rng.uniform(1.7, 3))
    return np.r_[pairs, pairs.conj(), -rate * 10 ** rng.uniform(-1, 1, count - 2 * len(pairs))]


def test_slow_lags_keep_their_states_in_a_design_and_in_a_diagram():
    G = ct.zpk([], SLOW, 120e-20)
    assert ot.luenberger_observer(G).order == 5
    d = blocks.Diagram()
    block = d.add(blocks.System(G))
    d.connect(d.add(blocks.Constant(1)), block)
    assert np.isclose(d.simulate(np.linspace(0, 2e5, 11))[block.y][0, -1], 1)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 16), st.integers(-8, 8), st.integers(-25, 25))
def test_any_unit_of_time_and_gain(seed, order, time, size):
    rng, rate = np.random.default_rng(seed), 10.0**time
    zeros, poles = roots(rng, rng.integers(order + 3), rate), roots(rng, order, rate)
    gain, s = 10.0**size * rate ** (order - len(zeros)), 0.7j * rate
    right = product(zeros, poles, gain, s)
    for model in ct.zpk(zeros, poles, gain), scipy.signal.ZerosPolesGain(zeros, poles, gain):
        assert np.isclose(ot.dss(model)(s), right, rtol=1e-6, atol=0)
        assert np.isclose((ot.dss(ct.tf(2, 1)) * model)(s), 2 * right, rtol=1e-6, atol=0)
        if len(zeros) <= order:
            assert np.isclose(as_plant(model, "test")(s), right, rtol=1e-6, atol=0)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 20), st.integers(-4, -1), st.integers(-25, 5))
def test_discrete_roots_near_one(seed, order, time, size):
    rng, rate = np.random.default_rng(seed), 10.0**time
    zeros, poles = np.exp(roots(rng, rng.integers(order), rate)), np.exp(roots(rng, order, rate))
    model, z = scipy.signal.ZerosPolesGain(zeros, poles, 10.0**size, dt=0.1), np.exp(0.7j * rate)
    for found in as_plant(model, "test"), ot.dss(model):
        assert found.dt == 0.1
        assert np.isclose(found(z), product(zeros, poles, 10.0**size, z), rtol=1e-6, atol=0)


@seeded
@given(st.integers(0, 10**6), st.integers(-6, 6), st.booleans())
def test_each_entry_of_a_matrix_keeps_its_own_size(seed, time, improper):
    rng, rate = np.random.default_rng(seed), 10.0**time
    gains = np.outer(10 ** rng.uniform(-12, 12, 2), 10 ** rng.uniform(-12, 12, 3))
    gains[0, 1] = 0
    above = [[k * np.poly(roots(rng, 1 + 3 * improper, rate)).real for k in row] for row in gains]
    G = ct.tf(above, [[np.poly(roots(rng, 3, rate)).real for _ in row] for row in gains])
    error = np.abs(ot.dss(G)(1j * rate) - G(1j * rate))
    assert np.all(error[gains > 0] <= 1e-6 * np.abs(G(1j * rate))[gains > 0])


def test_shared_poles_stay_shared_in_any_unit():
    pytest.importorskip("slycot")
    for rate in 1e-6, 1, 1e6:
        first, second = (np.poly(rate * np.array(p)) for p in ([0, -1, -2], [0, -1, -3]))
        assert as_plant(ct.tf([[[rate**3], [rate**3]]], [[first, second]]), "test").nstates == 4


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_a_realisation_that_is_right_is_kept():
    pytest.importorskip("slycot")
    rigid = ct.ss([[0, 1, 0], [0, 0, 1], [0, 0, -2]], [[0, 1], [1, 0], [1, 1]], np.eye(2, 3), 0)
    mixed = ct.similarity_transform(rigid, [[1, 0.3, 0.2], [0.1, 1, 0.7], [0.4, 0.5, 1]])
    lag = ct.tf([1, 3], [1, 2, 5, 0])
    for G in lag, lag.sample(0.05), ct.tf([1, 0, 0], [1, 1, 1]), ct.tf(mixed), ct.tf(rigid):
        assert np.array_equal(as_plant(G, "test").A, ct.ss(G).A)
    model = scipy.signal.ZerosPolesGain([-3], [-1, -2], 4)
    assert np.array_equal(as_plant(model, "test").A, model.to_ss().A)


def test_a_root_without_its_conjugate_is_refused():
    with pytest.raises(ValueError, match="lacks its conjugate"):
        ot.dss(scipy.signal.ZerosPolesGain([], [-1e-9 + 1e-9j, -1e-9], 1))


def test_a_static_gain_fits_any_time_base():
    gain, lag = ot.dss(ct.tf(2, 1)), ot.dss(0.9, 0.1, 1, 0, dt=0.1)
    for joined in gain.feedback(lag), lag * gain, gain + lag, (gain * gain).append(lag):
        assert joined.dt == 0.1


def test_a_discrete_tracker_needs_no_input():
    plant = [[1, 0.1], [0, 1]], None, [[1, 0]], 0, 0.1
    estimate = ot.kalman_observer(plant, 0.01, 0.01, form="current").estimate(0.1 * np.arange(200))
    assert np.allclose(estimate[:, -1], [19.9, 1])


def test_a_high_pass_filter_of_high_order_is_not_refused():
    G = ct.tf(*scipy.signal.butter(30, 0.01, "high", analog=True))
    assert np.isclose(as_plant(G, "test")(0.02j), G(0.02j))
