"""Exported diagrams, built with gcc and run against the simulation."""

import math
import random
import runpy
from pathlib import Path

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests.blocks.compiling import assert_same, run_c, side_by_side
from tests.files.test_export_c import build

DT = 0.01
T = DT * np.arange(200)
U = np.random.default_rng(0).standard_normal((2, len(T)))
MOTOR = ct.ss([[0, 1], [-1, -0.5]], [[0], [1]], [[1, 0]], 0)
MODEL = MOTOR.sample(DT)
K = ct.dlqr(MODEL, np.diag([10, 1, 0.02]), 1, integral_action=MODEL.C)[0]


def swing(t, x, u, params):
    return x + DT * np.array([x[1], u[0] - np.sin(x[0]) - 0.5 * x[1]])


def rates(t, x, u, params):
    return np.array([x[1], u[0] - np.sin(x[0]) - 0.5 * x[1]])


SWING = ct.nlsys(swing, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1, dt=DT)
PENDULUM = ct.nlsys(rates, lambda t, x, u, params: x[:1], states=2, inputs=1, outputs=1)


class Peak(blocks.Channelwise):
    """A user's block: a peak detector that forgets."""

    time_base = 2 * DT

    def write_equations(self, eq):
        eq.state(lambda t, x, u: np.maximum(0.9 * x, abs(u)), "u", "y", x0=0.5)


def test_each_block_equals_its_simulation(tmp_path):
    lag = ct.tf([1, 0.2], [1, -0.6, 0.3], DT)
    d = side_by_side(
        blocks.Gain([[1, -2], [0, 0], [3e-9, 1e-8]]),
        blocks.Sum("+-+"),
        blocks.Selector([1, 1, 0]),
        blocks.Saturation([-0.5, -np.inf], [0.2, 1]),
        blocks.Quantiser([0.25, 0.1]),
        blocks.Quantiser([0.25, 0]),
        blocks.DeadZone(0.4),
        blocks.Lookup([-1, 0, 0.5], [2, 0, 1]),
        blocks.Relay(0.5, -0.8, high=3, initial=True),
        blocks.Switch(0.1),
        blocks.Product("**/"),
        blocks.PID([2, 0], 30, [0.1, 0], limits=(-1, 2), dt=DT, x0=0.3),
        blocks.Integrator(0.01, limits=0.03, dt=DT),
        blocks.RateLimiter((-20, 50), x0=1),
        blocks.Delay(samples=1),
        blocks.Delay(7 * DT, initial=[1, 2]),
        blocks.System(ct.append(ct.ss(lag), ct.ss(lag)), x0=[1, 2, 3, 4]),
        blocks.Function(lambda t, u: math.atan2(*u) if u[0] > 0 else np.cos(t), timed=True),
        blocks.BiasFault(2, 0.305, stop=1),
        blocks.DriftFault(1, 0.5),
        blocks.StuckFault(0.7, stop=1.2, channels=1),
    )
    assert_same(tmp_path, d, T, {"u": U}, optimise="-O2")
    assert_same(tmp_path, d, T, {"u": U}, 1e-5, precision="float")


def test_sources_need_no_inputs(tmp_path):
    d = blocks.Diagram()
    data = U[:, :20], 0.033 * np.arange(20) + 0.1
    sources = [
        blocks.Constant([1, -2]),
        blocks.Step(2, start=0.07, initial=1),
        blocks.Step(start=-1),
        blocks.Ramp([1, 2], 0.123),
        blocks.Sine(2, [3, 40], 1),
        blocks.Recorded(*data),
        blocks.Recorded(*data, hold=True),
    ]
    for k, source in enumerate(sources):
        d.output(f"y{k}", d.add(source))
    assert_same(tmp_path, d, T, {}, dt=DT)
    assert_same(tmp_path, d, T, {}, 1e-4, dt=DT, precision="float")


def test_several_rates_subdiagrams_and_long_delays(tmp_path):
    inner = side_by_side(blocks.PID(1, 5, limits=1, dt=5 * DT))
    d = side_by_side(
        inner,
        inner,
        Peak(),
        blocks.Sampler(DT),
        blocks.Delay(3 * DT),
        blocks.Delay(samples=4, dt=3 * DT, initial=1),
        blocks.Delay(samples=300, dt=2 * DT, initial=[1, 2]),
    )
    fast = d.add(blocks.Integrator(dt=DT))
    d.connect("y0", fast)
    d.output("fast", fast)
    assert_same(tmp_path, d, DT * np.arange(800), {"u": np.tile(U, 4)})


def test_dt_is_a_common_divisor_or_the_missing_period(tmp_path):
    d = side_by_side(blocks.Integrator(dt=2 * DT), blocks.Sampler(3 * DT))
    with pytest.raises(ValueError, match=r"sampler: its period, 0\.03, is no multiple"):
        blocks.export_c(d, tmp_path / "law")
    assert_same(tmp_path, d, T, {"u": U}, dt=DT)
    d = side_by_side(blocks.Integrator(dt=True))
    assert_same(tmp_path, d, T, {"u": U}, dt=DT)
    assert_same(tmp_path, d, np.arange(200), {"u": U})
    assert "LAW_DT" not in (tmp_path / "law.h").read_text()


def lipschitz():
    plant = ot.lipschitz_system(MODEL, lambda x, u: np.sin(x[0]), 1, G=[0, DT], H=[1, 0])
    return ot.lipschitz_observer(plant)


DESIGNS = {
    "luenberger": lambda: ot.luenberger_observer(MODEL, [0.8, 0.7]),
    "current": lambda: ot.kalman_observer(MODEL, np.eye(2), 1, form="current"),
    "reduced": lambda: ot.reduced_observer(MODEL, [0.8]),
    "lipschitz": lipschitz,
    "kalman": lambda: ot.kalman_filter(MODEL, [1e-6, 1e-3], 1e-4),
    "extended": lambda: ot.extended_kalman_filter(PENDULUM, [0, 1], 1e-4, P0=1, dt=DT),
    "unscented": lambda: ot.unscented_kalman_filter(SWING, [1e-6, 1e-3], 1e-4, P0=1),
    "proven": lambda: ot.nonlinear_observer(SWING, bounds=([-4, -20], [4, 20])),
}


@pytest.mark.parametrize("family", DESIGNS)
def test_the_controller_gives_the_commands_of_the_loop_through_saturation(tmp_path, family):
    loop = blocks.closed_loop(
        MOTOR,
        DESIGNS[family](),
        K[:, :2],
        integral=K[:, 2:],
        x0=[0.3, 0],
        observer_x0=[0.1, -0.1],
        reference=blocks.Step(1, start=0.2),
        saturation=1.5,
        anti_windup=True,
        delay=DT * (family in ("luenberger", "extended")),
        measurement_noise=1e-3,
    )
    run = loop.simulate(DT * np.arange(400))
    assert 0.02 < np.mean(abs(run["u"]) == 1.5) < 0.9
    found = run_c(tmp_path, loop.controller(), np.vstack([run["y"], run["r"]]))
    assert_allclose(found, run["u"], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "design", [ot.luenberger_observer, lambda m: ot.kalman_filter(m, [0, 1], 1)]
)
def test_a_controller_at_an_operating_point_works_in_absolute_values(tmp_path, design):
    observer = design(ot.linearize(SWING, [0.5, 0], np.sin(0.5)))
    loop = blocks.closed_loop(
        SWING,
        observer,
        K[:, :2],
        reference=blocks.Step(2, 0.5, initial=np.sin(0.5)),
        saturation=1.5,
        delay=2 * DT,
    )
    run = loop.simulate(T)
    found = run_c(tmp_path, loop.controller(), np.vstack([run["y"], run["r"]]))
    assert_allclose(found[0, :50], np.sin(0.5))
    assert found.max() == 1.5
    assert_allclose(found, run["u"], rtol=0, atol=1e-9)


def test_a_perfect_observer_is_written_where_it_needs_no_future(tmp_path):
    late = ot.perfect_observer(MODEL)
    with pytest.raises(ValueError, match=r"write observer: .*realizable"):
        blocks.export_c(observing(late), tmp_path / "law")
    assert_same(tmp_path, side_by_side(blocks.System(late.realizable())), T, {"u": U})
    plant = ot.dss(np.diag([0.5, 1]), [[1], [1]], [[1, 1]], 0, np.diag([1, 0]), dt=DT)
    prompt = ot.perfect_observer(plant)
    assert prompt.delay == 0
    assert_same(tmp_path, observing(prompt), T, {"y": U[:1], "u": U[1:]})


def test_an_open_input_of_a_subdiagram_keeps_its_default(tmp_path):
    def holding(default):
        inner, d = blocks.Diagram("inner"), blocks.Diagram()
        inner.output("y", inner.add(blocks.Input("level", 2, default=default)))
        d.output("y", d.add(inner))
        return d

    assert_same(tmp_path, holding([1, 2]), T, {})
    with pytest.raises(ValueError, match=r"write inner/level: .*times of a run"):
        blocks.export_c(holding(lambda t: [t, 1]), tmp_path / "law")


def observing(*designs):
    d = blocks.Diagram()
    y, u = d.add(blocks.Input("y")), d.add(blocks.Input("u"))
    for k, block in enumerate(d.add(blocks.Observer(design)) for design in designs):
        d.connect(y, block.y)
        d.connect(u, block.u)
        d.output(f"estimate{k}", block)
    return d


def test_filters_share_a_file_and_take_missing_measurements(tmp_path):
    direct = ct.ss(MODEL.A, MODEL.B, MODEL.C, 0.5, DT)
    designs = [ot.kalman_filter(direct, [1e-3, 1], 0.5, x0=[1, 2], P0=1, gate=0.9)]
    designs += [DESIGNS[family]() for family in ("kalman", "extended", "unscented")]
    designs.append(ot.extended_kalman_filter(SWING, [1e-6, 1e-3], 1e-4, P0=1))
    designs.append(ot.unscented_kalman_filter(PENDULUM, [0, 1], 1e-4, P0=1, dt=DT))
    designs *= 2
    y = np.where(np.arange(len(T)) % 7 < 3, 0.01 * U[0], np.nan)
    found = run_c(tmp_path, observing(*designs), np.vstack([y, U[1]]))
    wanted = np.vstack([design.estimate(y=y, u=U[1], T=T) for design in designs])
    assert_allclose(found, wanted, rtol=0, atol=1e-9)


def test_a_loop_through_an_output_that_ignores_the_input_is_not_algebraic(tmp_path):
    plant = ct.nlsys(
        swing, lambda t, x, u, p: [x[0], u[0] ** 2], states=2, inputs=1, outputs=2, dt=DT
    )
    d = blocks.Diagram()
    system, pick = d.add(blocks.Plant(plant, [1, 0])), d.add(blocks.Selector(0))
    d.connect(system.y, pick)
    d.connect(pick, system.u)
    d.output("y", system.y)
    assert_same(tmp_path, d, T, {})


def test_the_cart_pendulum_example(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "cart_pendulum.py"))
    loop = example["make_loop"]()
    run = loop.simulate(example["T"])
    assert (abs(run["u"]) == example["FORCE"]).any()
    assert abs(run["x"][0, -1] - 1) < 0.01
    found = run_c(tmp_path, loop.controller(), np.vstack([run["y"], run["r"]]))
    assert_allclose(found, run["u"], rtol=0, atol=1e-9)


def random_diagram(rng):
    """Blocks on random earlier signals, with feedback through delays. All signals are bounded."""

    def period():
        return DT * int(rng.choice([1, 1, 2, 3]))

    kinds = [
        lambda: blocks.Gain(rng.uniform(-0.5, 0.5, (2, 2))),
        lambda: blocks.Sum("+-"),
        lambda: blocks.Product(),
        lambda: blocks.Switch(rng.normal()),
        lambda: blocks.Saturation(-rng.random(), rng.random(2)),
        lambda: blocks.Quantiser(rng.random()),
        lambda: blocks.DeadZone(rng.random()),
        lambda: blocks.Lookup(np.sort(rng.normal(size=4)), rng.normal(size=4)),
        lambda: blocks.Relay(rng.random(), dt=period()),
        lambda: blocks.RateLimiter(50 * rng.random(), dt=period()),
        lambda: blocks.PID(*rng.random(3), limits=1 + rng.random(), dt=period()),
        lambda: blocks.Integrator(limits=rng.random() / 10, dt=period()),
        lambda: blocks.Delay(samples=int(rng.integers(4)), dt=period(), initial=rng.random()),
        lambda: blocks.System(ct.ss(*rng.uniform(-0.5, 0.5, (4, 2, 2)), period()), rng.random(2)),
        lambda: blocks.Function(lambda u: np.sin(u[::-1])),
        lambda: blocks.Sine(1, rng.uniform(1, 50, 2), rng.random()),
        Peak,
    ]
    d = blocks.Diagram()
    back, limit = (
        d.add(blocks.Delay(samples=1, dt=DT)),
        d.add(blocks.Function(lambda u: np.tanh(u) / 4)),
    )
    signals = [d.add(blocks.Input("u", 2)), back]
    for k in rng.integers(len(kinds), size=rng.integers(1, 13)):
        block = d.add(kinds[k]())
        for port in block.inputs:
            d.connect(signals[rng.integers(len(signals))], port)
        signals.append(block)
    d.connect(signals[-1], limit)
    d.connect(limit, back)
    for k, block in enumerate(signals):
        d.output(f"y{k}", block)
    return d


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_random_diagrams_equal_their_simulation(tmp_path_factory, seed):
    diagram = random_diagram(np.random.default_rng(seed))
    assert_same(tmp_path_factory.mktemp("c"), diagram, T[:60], {"u": U[:, :60]})


def test_names_stay_text_and_two_exports_link(tmp_path):
    names = ["*/ oops /*", "a\n#error", "??/", "x\\", "int", "NAN", "é", "温", "a b", "a_b", "A.b"]
    names += ["$name", "@end", "step", "9" * 200, "9" * 201, "t", "s"]
    d = blocks.Diagram(names[0])
    for name in names:
        signal = d.add(blocks.Input(name, [name, name + "?"]))
        block = d.add(blocks.PID(1, 1, limits=1, dt=DT, name=f"{name} "))
        d.connect(signal, block)
        d.output(f" {name}", block)
    assert_same(tmp_path, d, T, {name: k * U for k, name in enumerate(names)})
    design = DESIGNS["kalman"]()
    others = [blocks.export_c(observing(design), tmp_path / name) for name in ("f1", "f1_filter1")]
    others.append(ot.export_c(design, tmp_path / "alone"))
    main = tmp_path / "main.c"
    main.write_text("".join(f'#include "{h.name}"\n' for h, _ in others) + main.read_text())
    build(
        main, tmp_path / "law.c", *(source for _, source in others), "-lm", "-o", tmp_path / "all"
    )


def test_the_header_gives_the_position_of_each_signal(tmp_path):
    named = ct.ss(MODEL, inputs="force", outputs="angle")
    loop = blocks.closed_loop(named, ot.luenberger_observer(named, [0.8, 0.7]), K[:, :2])
    text = blocks.export_c(loop.controller(), tmp_path / "arm.c")[0].read_text()
    for line in ("INPUT_Y_ANGLE = 0", "INPUT_R = 1", "OUTPUT_U_FORCE = 0", "DT 0.01"):
        assert f"ARM_{line}" in text


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: blocks.PID(1, 1), "continuous"),
        (lambda: blocks.System(PENDULUM), "continuous"),
        (lambda: blocks.Relay(1, dt=0), "continuous"),
        (lambda: blocks.RateLimiter(1, dt=0), "continuous"),
        (lambda: blocks.Noise(), "noise"),
        (lambda: blocks.Recorded(np.sin), "times of a run"),
        (lambda: blocks.Recorded([1, 2, 3]), "times of a run"),
        (lambda: blocks.Delay(1.5 * DT), "no multiple"),
        (lambda: blocks.StuckFault(1.5 * DT), "no multiple"),
        (lambda: blocks.Function(lambda u: u + random.random()), "cannot be traced"),
        (lambda: blocks.System(ct.tf([1, 0], [1], DT)), "future samples"),
        (lambda: blocks.System(ot.fractional_system(0.1, 1, 1, alpha=0.5, dt=DT)), "fractional"),
        (lambda: blocks.Gain(1e39), "does not fit a float"),
        (lambda: blocks.Function(lambda u: 1e39 * u), "does not fit a float"),
    ],
)
def test_a_block_that_cannot_be_written_is_named(tmp_path, make, reason):
    block = make()
    block.name = "culprit"
    d = blocks.Diagram()
    inner = d.add(side_by_side(block, blocks.Sampler(DT), width=1), name="inner")
    d.connect(d.add(blocks.Input("u")), inner)
    d.output("y", inner.y0)
    with pytest.raises(ValueError, match=f"cannot write inner/culprit: .*{reason}"):
        blocks.export_c(d, tmp_path / "law", precision="float")
    assert not list(tmp_path.iterdir())


def test_an_estimator_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"needs a sample period .*'observer'"):
        blocks.export_c(observing(ot.kalman_filter(MOTOR, [1, 1], 1)), tmp_path / "law", dt=DT)
    horizon = ot.moving_horizon_estimator(SWING, [1, 1], 1, x0=0, P0=1, horizon=3)
    with pytest.raises(ValueError, match=r"cannot write observer: .*horizon"):
        blocks.export_c(observing(horizon), tmp_path / "law")


def test_only_what_the_outputs_need_is_written_or_refused(tmp_path):
    d = side_by_side(blocks.Sampler(DT))
    d.connect(d.add(blocks.Noise()), d.add(blocks.System(MOTOR)))
    assert_same(tmp_path, d, T, {"u": U})
    d.output("more", "system")
    with pytest.raises(ValueError, match=r"(?s)write system: .*write noise: "):
        blocks.export_c(d, tmp_path / "law")


def test_an_algebraic_loop_is_named(tmp_path):
    d = blocks.Diagram()
    total, gain, after = d.add(blocks.Sum("+-")), d.add(blocks.Gain(2)), d.add(blocks.Saturation(1))
    d.connect(d.add(blocks.Input("u")), total.u0)
    d.connect(total, gain)
    d.connect(gain, total.u1, after)
    d.output("y", after)
    with pytest.raises(ValueError, match=r"loop through (sum, gain|gain, sum), where"):
        blocks.export_c(d, tmp_path / "law")


def test_bad_arguments(tmp_path):
    d, path = side_by_side(blocks.Ramp()), tmp_path / "law"
    with pytest.raises(TypeError, match=r"use obstoolbox\.export_c"):
        blocks.export_c(DESIGNS["luenberger"](), path)
    with pytest.raises(ValueError, match="no outputs"):
        blocks.export_c(side_by_side(), path)
    with pytest.raises(ValueError, match=r"ramp: .*pass dt"):
        blocks.export_c(d, path)
    for key, value in {"dt": 0, "precision": "half", "name": 3}.items():
        with pytest.raises((TypeError, ValueError), match=key):
            blocks.export_c(d, path, **{key: value})


def test_float_warns_of_a_lost_pole_at_the_callers_line(tmp_path):
    slow = ct.tf(1, np.poly([-1, -2, -3, -4])).sample(0.002)
    observer = ot.luenberger_observer(MOTOR.sample(1e-7), [1 - 1e-7, 1 - 2e-7])
    for d in (side_by_side(blocks.System(ct.ss(slow)), width=1), observing(observer)):
        with pytest.warns(UserWarning, match="in float") as caught:
            blocks.export_c(d, tmp_path / "law", precision="float")
        assert caught[0].filename == __file__


def test_blocks_that_no_output_needs_are_never_refused(tmp_path):
    d = side_by_side(blocks.Integrator(dt=DT), width=1)
    data = d.add(blocks.Recorded([1, 2, 3]))
    unsampled = d.add(blocks.Observer(ot.extended_kalman_filter(PENDULUM, [0, 1], 1e-4, P0=1)))
    d.connect(data, unsampled.y, unsampled.u)
    assert_allclose(run_c(tmp_path, d, np.ones((1, 3))), [[0, DT, 2 * DT]])


@pytest.mark.parametrize("anti_windup", [False, True])
def test_the_integral_stands_still_while_a_filter_bridges_a_gap(tmp_path, anti_windup):
    options = {"integral": 0.1, "saturation": 9, "anti_windup": anti_windup}
    loop = blocks.closed_loop(MODEL, DESIGNS["kalman"](), [[0, 0]], **options)
    found = run_c(tmp_path, loop.controller(), np.array([[0, np.nan, 0, 0], [1, 1, 1, 1]]))
    assert_allclose(found, [[0, 0.1, 0.1, 0.2]], atol=1e-15)
