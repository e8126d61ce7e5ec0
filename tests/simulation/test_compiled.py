"""A long run in machine code gives what the general solvers give."""

import math
import os
import subprocess
import sys

import control as ct
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import blocks
import obstoolbox as ot
from obstoolbox.simulation.solvers.compiled import run
from obstoolbox.systems.nonlinear.graph import FUNCTIONS, numeric

machine = pytest.importorskip("obstoolbox.simulation.solvers.compiled.machine")
DT = 0.02


@pytest.fixture
def finished(monkeypatch):
    """For each use of the machine, whether it got to the end."""
    outcomes, simulate = [], machine.simulate

    def watched(*arguments):
        outcomes.append(simulate(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(machine, "simulate", watched)
    return outcomes


@pytest.fixture
def both(monkeypatch, finished):
    """The result of some work in the general solvers, and in the machine."""

    def results(work):
        found = []
        for compiled in (False, True):
            monkeypatch.setattr(run, "_repays", lambda seconds, compiled=compiled: compiled)
            found.append(np.array(work()))
        return found

    return results


def swing(t, x, u, params):
    return [x[1], u[0] - params["gravity"] * math.sin(x[0]) - 0.1 * x[1]]


def plant_of(update, states=2, **options):
    output = options.pop("output", lambda t, x, u, params: x[0])
    return ct.nlsys(
        update, output, states=states, inputs=1, outputs=1, params={"gravity": 9.0}, **options
    )


def loop(plant, *between, dt=DT, x0=None):
    """A lead controller, with a step and noise, and some blocks before the plant."""
    d = blocks.Diagram()
    lead = ct.ss(ct.tf([6, 20], [0.05, 1]))
    controller = d.add(blocks.System(lead.sample(dt, "tustin") if dt else lead))
    body = d.add(blocks.System(plant, x0=x0, name="plant"))
    error = d.add(blocks.Function(lambda r, n, y: r + n - y, inputs=3, width=1))
    d.connect(d.add(blocks.Step(0.5, 0.33)), error["u0"])
    d.connect(d.add(blocks.Noise(1e-3, dt=DT)), error["u1"])
    d.connect(body["y"], error["u2"])
    chain = [error, controller, *(d.add(block) for block in between)]
    for source, target in zip(chain, [*chain[1:], body], strict=True):
        d.connect(source, target["u"])
    return d


def stiff(t, x, u, params):
    return [*swing(t, x, x[2:], params), 1e6 * (u[0] - x[2] - 1e-3 * x[2] ** 3)]


def with_stop(t, x, u, params):
    wall = -400 * (x[0] - 0.2) - 1.0 if x[0] > 0.2 else 0.0
    return [x[1], u[0] + wall - np.interp(x[0], [-1, 0.05, 0.1, 1], [-9, 0, 2, 3]) + np.sin(5 * t)]


def tiny(t, x, u, params):
    return 1e-9 * np.array(swing(t, 1e9 * x, u, params))


def stepped(t, x, u, params):
    return x + DT * np.array(swing(t, x, u, params))


LOOPS = {
    "sampled": lambda: loop(plant_of(swing)),
    "limited": lambda: loop(plant_of(swing), blocks.Saturation(6), blocks.Quantiser(0.05)),
    "continuous": lambda: loop(plant_of(swing), blocks.Saturation(6), dt=0),
    "stiff": lambda: loop(plant_of(stiff, 3), blocks.Saturation(6)),
    "kinks and jumps": lambda: loop(plant_of(with_stop)),
    "small units": lambda: loop(plant_of(tiny, output=lambda t, x, u, p: 1e9 * x[0])),
    "discrete": lambda: loop(plant_of(stepped, dt=DT), blocks.Saturation(6)),
    "two rates": lambda: loop(plant_of(stepped, dt=DT), dt=2 * DT),
    "sampled PID": lambda: loop(plant_of(swing), blocks.PID(1, 2, limits=(-6, 6), dt=DT)),
    "continuous PID": lambda: loop(plant_of(swing), blocks.PID(1, 2, limits=(-6, 6)), dt=0),
    "delayed": lambda: loop(plant_of(swing), blocks.Delay(0.013, initial=1.0)),
    "linear plant": lambda: loop(ct.ss(-1, 0.1, 1, 0), blocks.Function(np.tanh)),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_gives_the_same_signals(name, both, finished):
    time = DT * np.arange(60)
    general, compiled = both(lambda: LOOPS[name]().simulate(time, seed=1)["plant.y"])
    assert finished == [True]
    assert np.ptp(general) > 0.01
    assert_allclose(compiled, general, atol=2e-8)


def test_every_operation_is_the_machines_too(both, finished):
    def everything(u):
        a, b = 0.5 + 0.4 * np.sin(u[0]), np.cos(3 * u[0])
        names = set(FUNCTIONS) - {"arccosh", "arctan2", "power"}
        values = [numeric(name)(a) for name in sorted(names)]
        values += [
            np.arccosh(1 + a),
            np.arctan2(b, -a),
            a**b,
            -a / b,
            np.sign(b),
            abs(b),
            max(a, b),
        ]
        return np.array([*values, min(a, b), a if a < b else b, a <= b, np.floor(4 * b) == 1])

    d = blocks.Diagram()
    d.connect(d.add(blocks.Ramp()), function := d.add(blocks.Function(everything)))
    general, compiled = both(lambda: d.simulate(np.linspace(0, 9, 50))[function])
    assert finished == [True]
    assert_allclose(compiled, general, rtol=1e-13)


def test_robertsons_reactions_over_ten_decades(both, finished):
    def reactions(t, x, u=None, params=None):
        a, b, c = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [b - a, a - b - c, c]

    d = blocks.Diagram()
    plant = d.add(blocks.System(ct.nlsys(reactions, states=3, inputs=0), x0=[1, 0, 0]))
    time = np.r_[0, np.logspace(-4, 6, 11)]
    _, compiled = both(lambda: d.simulate(time)[plant["y"]])
    wanted = solve_ivp(reactions, (0, 1e6), [1, 0, 0], "LSODA", time, rtol=1e-12, atol=1e-22).y
    assert all(finished)
    assert_allclose(compiled, wanted, rtol=1e-7)


def test_simulate_follows_a_change_of_params(both, finished):
    plant, time = plant_of(swing), DT * np.arange(50)
    observer = ot.luenberger_observer(plant.linearize(0, 0).sample(DT))
    results = []
    for plant.params["gravity"] in (9.0, 2.0):
        results += both(lambda: ot.simulate(observer, time, 1.0, plant=plant).error)
    assert finished
    assert all(finished)
    assert_allclose(results[1::2], results[::2], atol=1e-8)
    assert abs(results[1] - results[3]).max() > 0.01


def test_what_the_machine_cannot_run_is_left_to_the_general_solvers(both, finished):
    time = DT * np.arange(20)
    bessel = plant_of(swing, output=lambda t, x, u, p: scipy.special.j1(x[0]))
    direct = plant_of(swing, output=lambda t, x, u, p: x[0] + 1e-3 * np.tanh(u[0]))
    for plant in (bessel, direct):
        assert np.array_equal(*both(lambda plant=plant: loop(plant).simulate(time)["plant.y"]))
    assert not finished


def test_a_failure_is_reported_as_in_a_short_run(monkeypatch, finished):
    monkeypatch.setattr(run, "_repays", lambda seconds: True)
    blowing = plant_of(lambda t, x, u, p: 100 * x**2, 1)
    with pytest.raises(ot.DivergenceError, match=r"t = 0\.0"):
        loop(blowing, x0=1).simulate(DT * np.arange(20))
    assert finished == [False]


def test_sticking_friction_goes_on_in_fixed_steps(monkeypatch, finished):
    monkeypatch.setattr(run, "_repays", lambda seconds: True)
    d = blocks.Diagram()
    sliding = ct.nlsys(lambda t, x, u, p: 0.5 - np.sign(x), states=1, inputs=0)
    plant = d.add(blocks.System(sliding, x0=0.1))
    with pytest.warns(UserWarning, match="switches without end"):
        speed = d.simulate(np.linspace(0, 1, 11))[plant["y"]]
    assert not finished[0]
    assert abs(speed[0, -1]) < 1e-3


def test_only_a_run_that_repays_compiling_fills_an_empty_cache(tmp_path):
    code = (
        "from obstoolbox.simulation.solvers.compiled import machine, run; "
        "assert [run._repays(seconds) for seconds in (0.5, 2, 20)] == [False, False, True]; "
        "machine.simulate._cache._cache_file._save_index({'signature': 'file'}); "
        "assert [run._repays(seconds) for seconds in (0.5, 2, 20)] == [False, True, True]"
    )
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=empty)


def test_a_study_counts_all_its_runs(finished, monkeypatch):
    monkeypatch.setattr(machine, "is_compiled", lambda: True)
    time = DT * np.arange(400)
    LOOPS["sampled"]().simulate(time)
    assert not finished
    blocks.monte_carlo(lambda random: LOOPS["sampled"](), time, runs=8, progress=False)
    assert finished == [True] * 8


def test_a_short_run_loads_no_compiler():
    code = (
        "import sys, control as ct, numpy as np, blocks; d = blocks.Diagram(); "
        "d.add(blocks.System(ct.nlsys(lambda t, x, u, p: -x**3, states=1, inputs=0), x0=1)); "
        "d.simulate(np.arange(500)); assert not {'numba', 'sympy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
