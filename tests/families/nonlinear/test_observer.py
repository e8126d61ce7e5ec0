"""The proven observer in runs, on logs and in C."""

import warnings
from functools import cache

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from obstoolbox.families.nonlinear import runner
from tests.families.nonlinear import plants
from tests.families.nonlinear.plants import designed
from tests.files.test_export_c import run_c
from tests.plants import SHARED

pytestmark = pytest.mark.filterwarnings("error")
T = 0.02 * np.arange(400)


@cache
def forced(dt):
    def update(t, x, u, params):
        rate = np.array([x[1], -x[0] - 0.3 * x[0] ** 3 - (1 + 0.3 * np.sin(t)) * x[1] + u[0]])
        return x + dt * rate if dt else rate

    def output(t, x, u, params):
        return np.interp(x[0], [-9, 0, 9], [-9, 0, 11]) + 0.2 * u[0] ** 2

    plant = ct.nlsys(update, output, states=["p", "v"], inputs="f", outputs="s", dt=dt)
    return ot.nonlinear_observer(plant, (-2, 2), (-20, 20), decay=1)


def test_the_battery_on_its_measured_log():
    if not (path := SHARED / "logs" / "battery_us06.csv").exists():
        pytest.skip("the measured logs are not beside the checkout")
    log = ot.read_log(path)
    log["true_soc"] = 1 + log["Ah"] / 2.9973
    observer = ot.nonlinear_observer(plants.battery(), ([0, -1], [1, 1]), decay=0.002)
    error = observer.estimate(log, x0=[0.65, 0])["soc_hat"] - log["true_soc"]
    assert np.sqrt(np.mean(error[300:] ** 2)) < 0.025
    row = ot.compare([observer], log=log[:600], truth={"soc": "true_soc"}, x0=[0.65, 0]).iloc[0]
    assert row["rms_error"] > 0
    narrow = ot.nonlinear_observer(plants.battery(), ([0.5, -1], [1, 1]), decay=0.002)
    with pytest.warns(UserWarning, match="estimate of soc .* outside its bounds"):
        narrow.estimate(log, x0=[0.65, 0])


@pytest.mark.parametrize("dt", [0, 0.02])
def test_a_log_gives_what_the_joint_simulation_does_however_it_is_cut(dt):
    observer = forced(dt)
    time = 100 + (T if dt else T + 0.008 * np.sin(9 * T) ** 2)
    run = ot.simulate(observer, time, np.sin(time), x0=[1, 0], observer_x0=[-50, 30])
    whole = observer.estimate(run.y, run.u, time, [-50, 30])
    assert_allclose(whole, run.estimate, atol=1e-9 if dt else 5e-3)
    stream = observer.stream([-50, 30])
    pieces = [stream.estimate(run.y[:, :150], run.u[:, :150], time[:150]).T]
    for k in range(150, 400):
        pieces.append(stream.step(run.y[:, k], run.u[:, k], time[k]))
    assert_allclose(np.vstack(pieces).T, whole, rtol=1e-12, atol=1e-12)
    log = pd.DataFrame({"s": run.y[0], "f": run.u[0]}, index=time)
    assert ot.compare([observer], log=log, x0=[1, 0])["rms_innovation"].iloc[0] < 1e-3


def test_long_logs_are_compiled_to_the_same_result(monkeypatch):
    y = np.where(np.arange(400) == 90, np.nan, np.sin(T))
    plain = forced(0).estimate(y, np.cos(T), T, hold_inputs=True)
    monkeypatch.setattr(runner, "_WORTH_COMPILING", 0)
    assert_allclose(forced(0).estimate(y, np.cos(T), T, hold_inputs=True), plain, atol=1e-12)


def test_gaps_are_bridged_and_watched():
    observer = designed("pendulum")
    run = ot.simulate(observer, T, x0=[2.5, 0])
    y = run.y.copy()
    y[:, 300:310] = np.nan
    assert abs(observer.estimate(y, T=T) - run.x)[0, 290:].max() < 0.01
    upright = np.where((T > 1) & (T < 3), np.nan, 0)
    with pytest.warns(UserWarning, match="unstable without the measurements"):
        observer.estimate(upright, T=T)


@pytest.mark.parametrize(("dt", "held"), [(0, False), (0, True), (0.02, False)])
def test_the_c_gives_what_estimate_does(tmp_path, dt, held):
    signals = np.array([np.sin(T), np.sign(np.cos(3 * T))])
    signals[0, 200:203] = np.nan
    options = {"hold_inputs": held}
    wanted = forced(dt).estimate(signals[:1], signals[1:], T, [-50, 9], **options)
    found = run_c(tmp_path, forced(dt), signals, [-50, 9], dt=0.02, **options)
    assert_allclose(found, wanted, rtol=1e-10, atol=1e-10)
    found = run_c(tmp_path, forced(dt), signals, [-50, 9], dt=0.02, precision="float", **options)
    assert_allclose(found, wanted, atol=1e-3)


def test_slow_samples_get_more_steps(tmp_path):
    observer, y = designed("pendulum"), np.full((1, 20), np.pi)
    assert_allclose(run_c(tmp_path, observer, y, [0, 0], dt=2)[:, -1], [np.pi, 0], atol=1e-9)
    with pytest.raises(ValueError, match="need at least"):
        ot.export_c(observer, tmp_path / "few", dt=2, substeps=1)
    with pytest.warns(UserWarning, match="in float"):
        ot.export_c(designed("battery"), tmp_path / "cell", dt=0.001, precision="float")


def test_export_mat(tmp_path):
    observer = designed("van der Pol")
    saved = scipy.io.loadmat(ot.export_mat(observer, tmp_path / "observer"))
    for key, value in (("L", observer.gain), ("P", observer.lyapunov), ("bounds", observer.bounds)):
        assert_array_equal(saved[key], value)


def test_a_run_that_leaves_the_box_warns_in_every_tool():
    observer = forced(0)
    with pytest.warns(UserWarning, match=r"the state . is .*, outside its bounds") as caught:
        run = ot.simulate(observer, T, 15)
    assert caught[0].filename == __file__
    log = pd.DataFrame({"s": run.y[0], "f": run.u[0]}, index=T)
    loop = blocks.closed_loop(observer.plant, observer, [[0, 0]], reference=15)
    diagram = blocks.Diagram()
    block = diagram.add(blocks.Observer(observer))
    diagram.connect(diagram.add(blocks.Recorded(run.y, T)), block.y)
    diagram.connect(diagram.add(blocks.Recorded(run.u, T)), block.u)
    for tool in (
        lambda: observer.estimate(log),
        lambda: ot.compare([observer], T, U=15),
        lambda: ot.compare([observer], log=log),
        lambda: ot.plot_errors([observer], T, U=15),
        lambda: loop.simulate(T),
        lambda: diagram.simulate(T),
    ):
        with pytest.warns(UserWarning, match="leaves the box"):
            tool()


def test_inputs_and_measured_states_warn_at_once_and_only_once():
    with pytest.warns(UserWarning, match="the input f is 21 at time 0,"):
        forced(0).stream().step(0, 21, 0)
    stream = designed("van der Pol").stream()
    stream.step(2.52, t=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for k in range(1, 9):
            stream.step(3, t=0.01 * k)
    assert [str(w.message)[:32] for w in caught] == ["the measured state x[0] is 3 at "]
    assert caught[0].filename == __file__


def test_a_report(tmp_path):
    page = blocks.html_report(forced(0), tmp_path / "page.html", T=T, x0=1).read_text()
    assert "p in [-2, 2]" in page
