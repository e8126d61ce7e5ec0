"""Controllers and switching blocks in sweeps and Monte Carlo runs, against their closed forms."""

import pickle

import control as ct
import numpy as np
from numpy.testing import assert_allclose

import blocks

T = np.linspace(0, 2, 11)
#: For a parameter p: a block whose inputs are t, but for a third of 0, and its output at t = 2.
CASES = {
    "PID": (lambda p: blocks.PID(p, 1, limits=4), lambda p: np.minimum(2 * p + 2, 4)),
    "Integrator": (lambda p: blocks.Integrator(limits=2 * p), lambda p: np.minimum(2, 2 * p)),
    "RateLimiter": (blocks.RateLimiter, lambda p: np.minimum(2 * p, 2)),
    "DeadZone": (blocks.DeadZone, lambda p: 2 - p),
    "Lookup": (lambda p: blocks.Lookup([0, 1, 3], [0, p, 0]), lambda p: p / 2),
    "Relay": (lambda p: blocks.Relay(2 * p, high=3), lambda p: np.where(p < 1, 3, 1)),
    "Switch": (lambda p: blocks.Switch(2 * p), lambda p: np.where(p < 1, 2, 0)),
    "Product": (lambda p: blocks.Product(), lambda p: 4),
}


def bench(p):
    d = blocks.Diagram()
    ramp, zero = d.add(blocks.Ramp()), d.add(blocks.Constant(0))
    for name, (make, _) in CASES.items():
        block, monitor = d.add(make(p)), d.add(blocks.ErrorMonitor([[1]]), name=name)
        for source, port in zip((ramp, ramp, zero), block.inputs, strict=False):
            d.connect(source, port)
        d.connect(block, monitor.x)
        d.connect(zero, monitor.estimate)
    return d


def assert_closed_forms(table):
    assert table["p"].min() < 1 < table["p"].max()
    for name, (_, final) in CASES.items():
        rows = table[table["monitor"] == name]
        assert len(rows) == table["run"].nunique()
        assert_allclose(rows["final_error"], final(rows["p"]), rtol=1e-6, atol=1e-9, err_msg=name)


def test_a_sweep_gives_the_closed_form_of_each_block():
    assert_closed_forms(blocks.sweep(bench, T, {"p": [0.5, 1.5]}, progress=False))


def test_monte_carlo_gives_the_closed_forms_of_blocks_that_were_pickled():
    def build(rng):
        p = rng.uniform(0.2, 1.8)
        return pickle.loads(pickle.dumps(bench(p))), {"p": p}

    assert_closed_forms(blocks.monte_carlo(build, T, runs=4, progress=False))


def test_a_sweep_can_set_the_parameters_of_one_diagram_and_records_a_refusal():
    d = blocks.Diagram()
    error, pid = d.add(blocks.Sum("+-")), d.add(blocks.PID(1, dt=0.1, limits=10))
    d.connect(d.add(blocks.Step()), error.u0)
    d.connect(error, pid)
    d.connect(pid, plant := d.add(blocks.System(ct.tf(1, [1, 1]))))
    d.connect(plant, error.u1)

    def build(kp, limit):
        pid.set_parameters(kp=kp, limits=limit)
        return d

    grid = {"kp": [1, 3], "limit": [0.25, 10, -1]}
    table, traces = blocks.sweep(build, 10 * T, grid, traces="system.y", progress=False)
    assert list(table["failure"].str.contains("limits must be", na=False)) == [0, 0, 1] * 2
    assert_allclose(traces.groupby("run").last()["system.y[0]"], [0.25, 0.5, 0.25, 0.75], rtol=1e-6)
