"""Poles and margins, against python-control and against loops perturbed until they fail."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests import plants

PLANT = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, inputs="force")
OBSERVER = ot.luenberger_observer(PLANT, [-8, -9])
K = np.array([[6, 5]])  # poles at -2 and -3


def lqg(plant):
    gain = (ct.dlqr if plant.dt else ct.lqr)(plant, np.eye(plant.nstates), np.eye(plant.ninputs))[0]
    return ot.kalman_observer(plant, 1, 1), gain


def loop_gain(plant, design, gain):
    """L at the plant input, by hand: the observer reads the command, not what the plant gets."""
    p = plant.noutputs
    observer = ct.ss(design.A, design.B, gain @ design.C, gain @ design.D, design.dt)
    controller = ct.feedback(observer, np.eye(observer.ninputs, plant.ninputs, -p))[:, :p]
    return controller * plant


def is_stable(L, factors):
    """With each input times a factor, which may be complex."""
    change = np.diag(factors)
    A = L.A - L.B @ change @ np.linalg.solve(np.eye(len(change)) + L.D @ change, L.C)
    poles = np.linalg.eigvals(A)
    return bool(np.all(np.abs(poles) < 1 if L.dt else poles.real < 0))


def check_each_input(table, L, near=1e-3):
    for i, row in enumerate(table.iloc[: L.ninputs].itertuples()):

        def stable(factor, i=i):
            return is_stable(L, np.where(np.arange(L.ninputs) == i, factor, 1))

        assert row.stable
        for edge, far in ((row.gain_margin, 1e4), (row.lower_gain_margin, 1e-4)):
            if 0 < edge < np.inf:
                assert all(stable(1 + (edge - 1) * t) for t in np.linspace(0, 1 - near, 8))
                assert not stable(1 + (edge - 1) * (1 + near))
            else:
                assert all(map(stable, np.geomspace(1, far, 8)))
        peak = ct.linfnorm(ct.feedback(ct.ss([], [], [], np.eye(L.ninputs), L.dt), L)[i, i])[0]
        assert row.peak_sensitivity == pytest.approx(peak, rel=1e-5)
        angle = np.radians(min(row.phase_margin, 180))
        assert all(stable(np.exp(1j * angle * t)) for t in np.linspace(0, 1 - near, 8))
        assert np.isinf(row.phase_margin) or not stable(np.exp(1j * angle * (1 + near)))


def part(table, name):
    return np.sort_complex(table.loc[table["part"] == name, "pole"].to_numpy())


def test_poles_split_by_the_separation_principle():
    table = blocks.closed_loop(PLANT, OBSERVER, K, saturation=1, measurement_noise=0.1).poles()
    assert list(table["part"]) == ["controller"] * 2 + ["observer"] * 2
    assert_allclose(table["pole"], [-2, -3, -8, -9])
    assert_allclose(table["decay_rate"], [2, 3, 8, 9])
    assert_allclose(table["damping"], 1)


def test_the_integrator_belongs_to_the_controller():
    gain, _, wanted = ct.lqr(PLANT, np.eye(3), 1, integral_action=PLANT.C)
    design = ot.functional_observer(PLANT, gain[:, :2], -7)
    table = blocks.closed_loop(PLANT, design, integral=gain[:, 2:]).poles()
    assert_allclose(part(table, "controller"), np.sort_complex(wanted), rtol=1e-6)
    assert_allclose(part(table, "observer"), [-7])


def test_repeated_poles_that_both_parts_share_are_not_scattered():
    table = blocks.closed_loop(PLANT, ot.luenberger_observer(PLANT, -2), K).poles()
    assert_allclose(table["pole"], [-2, -3, -2, -2], rtol=1e-12)


def test_a_sampled_loop_has_discrete_poles_and_continuous_rates():
    model = PLANT.sample(0.1)
    wanted = np.exp(0.1 * np.array([-1 + 2j, -1 - 2j]))
    design = ot.luenberger_observer(model, "deadbeat")
    table = blocks.closed_loop(PLANT, design, ct.place(model.A, model.B, wanted)).poles()
    assert_allclose(table["pole"], [*wanted, 0, 0], atol=1e-12)
    assert_allclose(table["decay_rate"], [1, 1, np.inf, np.inf])
    assert_allclose(table["damping"], [5**-0.5] * 2 + [1, 1])


@pytest.mark.parametrize("dt", [0, 0.02])
def test_with_another_plant_the_poles_are_the_true_ones(dt):
    lag = ct.ss([[0, 1, 0], [0, 0, 1], [0, 0, -200]], [[0], [0], [200]], [[1, 0, 0]], 0)
    design = (
        ot.luenberger_observer(PLANT.sample(dt), np.exp([-8 * dt, -9 * dt])) if dt else OBSERVER
    )
    table = blocks.closed_loop(lag, design, K, state_map=np.eye(2, 3)).poles()
    L = loop_gain(lag.sample(dt) if dt else lag, design, K)
    assert_allclose(np.sort_complex(table["pole"]), np.sort_complex(ct.feedback(L).poles()))
    observer = table[table["part"] == "observer"]
    assert_allclose(np.sort_complex(observer["nominal"]), np.sort_complex(design.error_poles))
    assert np.abs(observer["pole"] - observer["nominal"]).min() > 1e-3


def test_a_plant_that_is_sampled_faster_than_its_observer():
    design = ot.luenberger_observer(PLANT.sample(0.05), [0.6, 0.7])
    fast, held = (blocks.closed_loop(plant, design, K) for plant in (PLANT.sample(0.01), PLANT))
    assert_allclose(fast.poles()["pole"], held.poles()["pole"])
    assert list(fast.poles()["part"]) == list(held.poles()["part"])
    assert_allclose(fast.margins().to_numpy(float), held.margins().to_numpy(float))
    with pytest.raises(ValueError, match="must be a multiple of the other"):
        blocks.closed_loop(PLANT.sample(0.02), design, K).margins()


def test_a_descriptor_loop_has_its_finite_poles():
    E, A = np.diag([1, 1, 0]), [[0, 1, 0], [0, 0, 1], [0, 0, -1]]
    plant = ot.dss(A, [[0], [0], [1]], [[1, 0, 0]], 0, E)  # the double integrator again
    loop = blocks.closed_loop(plant, ot.luenberger_observer(plant, [-8, -9]), [[6, 5, 0]])
    assert_allclose(loop.poles()["pole"], [-2, -3, -8, -9])
    twin = blocks.closed_loop(PLANT, OBSERVER, K).margins()
    assert_allclose(loop.margins().to_numpy(float), twin.to_numpy(float), rtol=1e-7)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_margins_of_one_input_are_those_of_python_control(dt):
    model = PLANT.sample(dt) if dt else PLANT
    design = ot.luenberger_observer(model, np.exp([-8 * dt, -9 * dt]) if dt else [-8, -9])
    row = blocks.closed_loop(PLANT, design, K, saturation=2, disturbance=1).margins().loc["force"]
    L = loop_gain(model, design, K)
    w = np.geomspace(0.1, 60, 4000)
    gain, phase, distance, _, crossover, _ = ct.stability_margins(ct.frd(L, w))
    ours = row[["gain_margin", "phase_margin", "crossover", "peak_sensitivity"]].to_numpy(float)
    assert_allclose(ours, [gain, phase, crossover, 1 / distance], rtol=1e-5)
    assert row["lower_gain_margin"] == 0
    assert row["disk_margin"] == pytest.approx(ct.disk_margins(L, w)[0], rel=1e-5)


def test_the_delay_margin_is_the_delay_that_breaks_the_loop():
    delay = blocks.closed_loop(PLANT, OBSERVER, K).margins()["delay_margin"].item()
    L = loop_gain(PLANT, OBSERVER, K)
    verdicts = [is_stable(L * ct.ss(ct.tf(*ct.pade(t * delay, 6))), [1]) for t in (0.99, 1.01)]
    assert verdicts == [True, False]


def test_an_optimal_regulator_with_an_observer_can_have_almost_no_margin():
    plant = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0)
    design = ot.kalman_observer(plant, 1e4, 1, G=[[1], [1]])
    gain = ct.lqr(plant, 1e4 * np.ones((2, 2)), 1)[0]
    table = blocks.closed_loop(plant, design, gain).margins()
    check_each_input(table, loop_gain(plant, design, gain))
    assert 0.97 < table["lower_gain_margin"].item() < 1 < table["gain_margin"].item() < 1.001


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.sampled_from([0, 0.1, True]))
def test_each_margin_is_where_the_loop_fails(seed, n, m, dt):
    plant = plants.random_plant(seed, n, m, 2, dt, feedthrough=seed % 2)
    design, gain = lqg(plant)
    table, L = blocks.closed_loop(plant, design, gain).margins(), loop_gain(plant, design, gain)
    check_each_input(table, L)
    assert len(table) == m + (m > 1)
    if m > 1:
        together, rng = table.loc["all inputs"], np.random.default_rng(seed)
        radius = 0.999 * min(together["disk_margin"], 1.99) / 2
        for _ in range(30):
            edge = radius * np.exp(2j * np.pi * rng.random(m))
            assert is_stable(L, (1 + edge) / (1 - edge))


@pytest.mark.parametrize("unit", [1, 1e6])
def test_all_inputs_at_once_tolerate_far_less_than_each_alone(unit):
    # A spinning body: under u = -y each loop alone is 1/s, while together they are fragile.
    spin, units = 10, np.diag([1, unit])
    A, C = np.array([[0, spin], [-spin, 0]]), np.array([[1, spin], [-spin, 1]])
    plant = ct.ss(A, units, C, 0)
    design = ot.functional_observer(plant, np.linalg.solve(units, C))
    table = blocks.closed_loop(plant, design).margins()
    assert_allclose(table.iloc[:2][["phase_margin", "disk_margin"]], [[90, 2]] * 2, rtol=1e-7)
    assert np.isinf(table["gain_margin"].iloc[:2]).all()
    wanted = ct.disk_margins(ct.ss(A, np.eye(2), C, 0), np.geomspace(1e-3, 10, 400))
    together = table.loc["all inputs"]
    found = (
        together["disk_margin"],
        20 * np.log10(together["gain_margin"]),
        together["phase_margin"],
    )
    assert_allclose(found, wanted, rtol=1e-4)
    assert together["gain_margin"] < 1.11


def test_a_narrow_resonance_is_not_stepped_over():
    true = PLANT * ct.ss(ct.tf([1, 3e-5, 130], [1, 1e-5, 130]))
    table = blocks.closed_loop(true, OBSERVER, K, state_map=np.eye(2, 4)).margins()
    check_each_input(table, loop_gain(true, OBSERVER, K))
    assert table["gain_margin"].item() < 3  # it is 6.8 without the resonance


@pytest.mark.parametrize("excess", [1e-8, -1e-8])
def test_a_gain_that_only_just_reaches_one_has_its_crossover(excess):
    plant = ct.ss(ct.tf([5 * (1 + excess), 0], [1, 5, 4]))  # its gain peaks at 2 rad/s
    row = blocks.closed_loop(plant, ot.functional_observer(plant, plant.C)).margins().iloc[0]
    assert row["crossover"] == pytest.approx(2 if excess > 0 else np.nan, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_of_states_outputs_and_time_do_not_matter(scale):
    plant = plants.random_plant(3, 4, 2, 2)
    design, gain = lqg(plant)
    other, s = plants.rescaled(plant, 1, decades=5)
    outputs = other.C[:, 0] * s[0] / plant.C[:, 0]
    other = ct.ss(scale * other.A, scale * other.B, other.C, other.D)
    twin = ot.custom_observer(other, scale * s[:, None] * design.gain / outputs)
    table = blocks.closed_loop(other, twin, gain / s).margins()
    table["crossover"] /= scale
    table["delay_margin"] *= scale
    wanted = blocks.closed_loop(plant, design, gain).margins()
    assert_allclose(table.to_numpy(float), wanted.to_numpy(float), rtol=1e-5)


@pytest.mark.parametrize("name", ["ctdsx_1_06_j100_jet_engine", "ctdsx_1_08_drum_boiler"])
def test_margins_of_badly_scaled_plants(name):
    plant = plants.load(name)
    design, gain = lqg(plant)
    table = blocks.closed_loop(plant, design, gain).margins()
    check_each_input(table, loop_gain(plant, design, gain), near=1e-2)


def test_an_unstable_loop_has_no_margins():
    table = blocks.closed_loop(PLANT, OBSERVER, -K).margins()
    assert not table.pop("stable").item()
    assert table.isna().all(axis=None)


def test_a_loop_that_rounding_would_upset_is_not_called_unstable():
    n = 21
    plant = ct.ss(np.eye(n, k=1), np.eye(n)[:, [-1]], np.eye(1, n), 0)
    loop = blocks.closed_loop(plant, *lqg(plant))
    assert loop.poles()["decay_rate"].min() > 0.1
    with pytest.raises(ot.AccuracyError, match="too small for double precision"):
        loop.margins()


def test_blocks_that_only_watch_the_loop_change_nothing():
    loop = blocks.closed_loop(PLANT, OBSERVER, K)
    poles, margins = loop.poles(), loop.margins()
    loop.connect("plant.y", rounded := loop.add(blocks.Quantiser(0.1)))
    loop.connect(rounded, loop.add(blocks.System(ct.tf(1, [1, -1]))))
    assert loop.poles().equals(poles)
    assert loop.margins().equals(margins)


def test_what_has_no_poles_or_margins_says_why():
    fractional = ot.fractional_system([[-0.5]], [[1]], [[1]], alpha=0.5)
    with pytest.raises(ValueError, match="the plant is fractional"):
        blocks.closed_loop(fractional, ot.fractional_observer(fractional), 0.1).poles()
    free = [[-1]], None, [[1]]
    loop = blocks.closed_loop(free, ot.luenberger_observer(free, -4))
    assert_allclose(loop.poles()["pole"], [-1, -4])
    with pytest.raises(ValueError, match="no inputs"):
        loop.margins()
