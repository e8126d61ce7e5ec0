"""The time-varying filter as a design: logs, streams, refusals, and every tool."""

import copy
import subprocess
import sys
import tracemalloc

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from obstoolbox.families.kalman.core import compiled, steps
from tests.families.kalman.reference import LEVEL, cart, noisy_log, random_problem, static

NAN = np.nan


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    time = 100 + np.cumsum(rng.choice([0, 0.1, 0.25], 40))
    table = pd.DataFrame({"push": rng.normal(size=40), "pos": rng.normal(size=40)}, index=time)
    table.iloc[5::4, 1] = NAN
    return table.rename_axis("time")


@pytest.fixture(scope="module")
def design():
    return ot.kalman_filter(cart(), [0, 1], 0.5, x0=[1, 0], P0=4)


def test_tables_paths_dates_and_arrays_give_the_same(design, log, tmp_path):
    wanted = design.smooth(log["pos"].to_numpy(), log["push"].to_numpy(), log.index.to_numpy())
    log.to_csv(tmp_path / "log.csv")
    dated = log.set_axis(pd.Timestamp("2024-03-01") + pd.to_timedelta(log.index.round(6), "s"))
    for given in (log, tmp_path / "log.csv", dated, [log[:7], log[7:]], iter([log[:7], log[7:]])):
        assert_allclose(design.smooth(given).mean, wanted.mean, atol=1e-7)
    assert_allclose(design.filter(dated).time, log.index - log.index[0], atol=1e-7)
    assert_array_equal(design.estimate(log).T, design.filter(log).mean)
    table = design.filter(dated).to_pandas()
    assert table.index.equals(dated.index)
    assert list(table) == [
        "mean.p",
        "mean.v",
        "std.p",
        "std.v",
        "innovation.pos",
        "nis",
        "rejected",
    ]
    assert_array_equal(wanted.to_pandas().index, log.index)
    assert design.smooth(log[:0]).covariance.shape == (0, 2, 2)


def test_chunks_and_single_steps_give_the_whole(design, log):
    whole, parts = design.filter(log), list(design.filter([log[:1], log[1:1], log[1:9], log[9:]]))
    assert_allclose(np.concatenate([part.covariance for part in parts]), whole.covariance)
    assert sum(part.log_likelihood for part in parts) == pytest.approx(whole.log_likelihood)
    stream = design.stream()
    assert_allclose(stream.covariance, design.P0)
    for k, (t, u, y) in enumerate(log.itertuples()):
        assert_allclose(stream.preview(y, u, t), whole.mean[:, k])
        assert_allclose(stream.step(y, u, t), whole.mean[:, k])
    assert_allclose(stream.covariance, whole.covariance[-1])


def test_an_R_for_each_sample_in_every_form():
    plant, noise, y, u = random_problem(0)
    design, size = ot.kalman_filter(plant, **noise), np.linspace(1, 9, 30)
    wanted = design.filter(y, u, R=size[:, None, None] * np.eye(2)).mean
    table = pd.DataFrame({"y[1]": size + 0 * y[1], "y[0]": size + 0 * y[0]})
    for R in (size, pd.Series(size), size[:, None] + 0 * y.T, table):
        assert_allclose(design.filter(y, u, R=R).mean, wanted)


@pytest.mark.parametrize(
    ("y", "u", "T", "R", "message"),
    [
        ([1, 2], 0, [3, 2.5], None, "time 2.5 of row 3 is 0.5 before"),
        ([1], 0, [0.5], None, "time 0.5 of row 2 is 0.5 before"),
        ([1, np.inf], 0, [2, 3], None, "row 3, column 'pos' is infinite"),
        ([1, 2], [0, NAN], [2, 3], None, "input in row 3"),
        ([1, 2], 0, [2, 3], [1, -1], "R must be positive semidefinite.*row 3"),
        ([1, 2], 0, [2, 3], [NAN, 1], "R must be finite.*row 2"),
        ([1, 2], 0, [2, 3], [1, 1, 1], "R must have one number, diagonal or matrix for each"),
        ([1, NAN], 0, [2, 1e300], None, "not finite at row 3; before it, it was p = "),
    ],
)
def test_a_refusal_leaves_a_stream_as_it_was(design, y, u, T, R, message):
    stream = design.stream()
    stream.filter([1, 2], 0, [0, 1])
    with pytest.raises(ValueError, match=message):
        stream.filter(y, u, T, R=R)
    assert_allclose(stream.step(3, 0, 2), design.estimate([1, 2, 3], 0, 1)[:, -1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive semidefinite"),
        ({"Q": [1, -1e-30]}, "Q must be positive semidefinite"),
        ({"R": -1e-30}, "R must be positive semidefinite"),
        ({"P0": [1, -1]}, "P0 must be positive semidefinite"),
        ({"P0": [[1, 0.5], [0, 1]]}, "P0 must be symmetric"),
        ({"N": [2, 0]}, "joint covariance"),
        ({"x0": [1, 2, 3]}, "x0 must have 2 entries"),
        ({"gate": 3}, "gate is a probability"),
        ({"angles": ["yaw"]}, "angles asks for 'yaw'"),
        ({"angles": {"pos": 0}}, "period in angles must be positive"),
        ({"dt": 0.2}, "period is already 0.1"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ot.kalman_filter(cart(0.1), **{"Q": 1, "R": 1} | change)


def test_a_step_too_long_for_N_is_refused():
    with pytest.raises(ValueError, match="N is too large for Q and R over a step of 9"):
        ot.kalman_filter(cart(), 1, 1, N=[0, 0.5]).filter([1, 2, 3], 0, [0, 1, 10])


def test_a_smoother_that_cannot_fit_is_refused_with_its_size():
    design = ot.kalman_filter(static(np.ones((1, 30)), 0.5 * np.eye(30)), 1, 1, P0=1)
    with pytest.raises(ValueError, match=r"1,000,000,000 samples of 30 states would take .* GB"):
        design.smooth(np.broadcast_to(0.0, (1, 10**9)))


def test_chunks_take_constant_memory():
    design, y = ot.kalman_filter(LEVEL, 1, 1), np.ones(6000)

    def peak(count):
        tracemalloc.start()
        assert all(part.mean[0, -1] == 1 for part in design.filter(iter([y] * count)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    design.filter(y)
    assert peak(30) < 1.2 * peak(3)


def test_a_short_log_and_a_live_loop_need_no_compiler():
    code = (
        "import sys, numpy as np, obstoolbox as ot\n"
        "stream = ot.kalman_filter(([[0]], [], [[1]]), 1, 1).stream()\n"
        "stream.filter(np.ones(4999), T=1); stream.estimate([1, 1], T=1)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("kept", "before", "count", "compiles"),
    [
        (True, 0, 5000, True),
        (False, 0, 5000, False),
        (False, 1e5, 5000, True),
        (False, 0, 1e5, True),
    ],
)
def test_the_first_compile_waits_until_it_pays(design, monkeypatch, kept, before, count, compiles):
    monkeypatch.setattr(compiled, "is_kept", lambda: kept)
    monkeypatch.setattr("obstoolbox.families.kalman.runner.FilterRunner._interpreted", before)
    assert design.stream()._runner._compiles(count) == compiles


@pytest.mark.parametrize("method", ["estimate", "filter", "smooth"])
def test_warnings_about_a_log_point_at_the_caller(method, tmp_path):
    run = getattr(ot.kalman_filter(([[0]], [], [[1]]), 1, 1), method)
    (tmp_path / "log.csv").write_text("time,y[0]\n0,1\n1,2\n2,3\n3")
    for arguments in (tmp_path / "log.csv",), ([1, 2], None, [2e12, 3e12]):
        with pytest.warns(UserWarning, match="log.csv|the times start") as caught:
            run(*arguments)
        assert {one.filename for one in caught} == {__file__}


def test_a_warning_within_compare_points_at_the_caller():
    design = ot.kalman_filter(([[0]], [], [[1]]), 1e-6, 1, gate=0.99)
    log = pd.DataFrame({"time": np.arange(30.0), "y[0]": 100.0 * (np.arange(30) > 5)})
    with pytest.warns(UserWarning, match="in a row") as caught:
        ot.compare([design], log=log)
    assert [one.filename for one in caught] == [__file__]


def test_it_compiles_where_nothing_can_be_cached(monkeypatch):
    compiled.import_numba()
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    function = compiled.model_function.__wrapped__(steps.affine_transition)
    value, spread = np.zeros(1), np.zeros((1, 1))
    function(np.array([[2.0, 1]]), 0, 0, np.zeros(0), np.full(1, 3.0), np.eye(1), value, spread)
    assert (value, spread) == (7, 2)


def test_the_certificate_tells_another_plant_and_a_faulty_step(design, monkeypatch):
    assert ot.verify(design, cart())
    assert ot.verify(ot.kalman_filter(cart(), 1, 1, dt=0.1), cart())
    other = cart()
    other.B[1] *= 1.001
    assert [check.name for check in ot.verify(design, other).failures] == ["residual"]
    monkeypatch.setattr(steps, "triangularise", lambda M, root: None)
    assert [check.name for check in ot.verify(design).failures] == ["optimality"]


def test_its_noise_cannot_be_changed_in_place(design):
    with pytest.raises(ValueError, match="read-only"):
        design.Q[0, 0] = 1
    with pytest.raises(AttributeError):
        design.R = 1
    assert_array_equal(copy.deepcopy(design).R, [[0.5]])


@pytest.mark.parametrize("fault", ["", "narrow", "wide", "biased", "not white"])
def test_the_diagnostics_name_the_fault(fault):
    plant = static([[1]], [[0.8]])
    y = noisy_log(plant, 1, 1, 2000)[1] + (fault == "biased")
    Q, R = {"narrow": (0.5, 0.5), "wide": (2, 2), "not white": (0.05, 3)}.get(fault, (1, 1))
    row = ot.kalman_filter(plant, Q, R).filter(y).diagnostics().loc["y[0]"]
    assert (row["samples"], row["believable"]) == (1999, not fault)
    assert (fault or "consistent") in row["verdict"]


def test_the_plot_draws_the_bands(log):
    result = ot.kalman_filter(cart(), [0, 1], 0.5).smooth(log)
    (ax,) = result.plot("v").axes
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert ax.get_ylabel() == "v"
    assert band.max() == pytest.approx((result.mean[1] + 1.959964 * result.std[1]).max())


@pytest.mark.parametrize("T", [np.linspace(0, 3, 31), np.linspace(1, 2, 31) ** 2])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_simulate_samples_at_its_times(T, noise):
    design = ot.kalman_filter(cart(), [0, 1], 0.01)
    run = ot.simulate(design, T, np.sin, x0=[1, -1], measurement_noise=noise)
    assert_allclose(run.estimate, design.estimate(run.y, run.u, T), atol=1e-12)
    assert noise or np.abs(run.error[:, 1:]).max() < 1e-12


def test_a_filter_with_a_period_is_a_discrete_system():
    plant, noise, y, u = random_problem(1, missing=0)
    design, T = (
        ot.kalman_filter(plant, noise["Q"], noise["R"], N=np.full((3, 2), 0.01)),
        np.arange(30) / 10,
    )
    response = ct.input_output_response(design, T, np.vstack([y, u]))
    assert_allclose(response.outputs, design.estimate(y, u), atol=1e-12)


@pytest.mark.parametrize("D", [0, 0.5])
def test_a_loop_through_the_filter(design, D, monkeypatch):
    plant = ct.ss(cart().A, cart().B, cart().C, D)
    design, T = ot.kalman_filter(plant, [0, 1], 1e-2, P0=1), np.linspace(0, 10, 101)
    if not D:
        monkeypatch.setattr("obstoolbox.simulation.network.static_functions._loop", None)
    loop = blocks.closed_loop(plant, design, [[4, 3]], x0=[1, 0], reference=2, track=True, dt=0.1)
    run = loop.simulate(T)
    assert_allclose(run["estimate"], design.estimate(run["y"], run["u"], T), atol=1e-9)
    assert run["y"][0, -1] == pytest.approx(2, abs=1e-3)


def test_a_diagram_needs_the_period(design):
    with pytest.raises(ValueError, match="pass dt="):
        blocks.closed_loop(cart(), design, [[4, 3]]).simulate([0, 1])
    with pytest.raises(ValueError, match="is for a filter"):
        blocks.closed_loop(cart(), ot.luenberger_observer(cart()), [[4, 3]], dt=0.1)


def test_compare_and_the_report(design, log, tmp_path):
    designs = {"running": ot.kalman_filter(cart(), 1, 1, dt=0.1)}
    designs["steady"] = ot.kalman_observer(cart(), 1, 1, dt=0.1, form="current")
    table = ot.compare(designs, np.arange(30) / 10, x0=[1, 0])
    assert table.loc["running", "noise_gain"] == table.loc["steady", "noise_gain"]
    assert table.loc["running", "rms_error"] < table.loc["steady", "rms_error"]
    found = ot.compare([design], log=log)["rms_innovation"].item()
    assert found == pytest.approx(np.sqrt(np.nanmean(design.filter(log).innovation ** 2)))
    page = blocks.html_report({"filter": design}, tmp_path / "page.html", T=np.arange(9), x0=1)
    assert "process_noise" in page.read_text("utf-8")


def test_a_block_samples_a_continuous_plant_at_dt(design):
    diagram, T = blocks.Diagram(), np.linspace(0, 2, 41)
    push, plant = diagram.add(blocks.Step()), diagram.add(blocks.Plant(cart(), x0=[2, -1]))
    observer = diagram.add(blocks.Observer(design, dt=0.1))
    for start, end in [(push.y, plant.u), (push.y, observer.u), (plant.y, observer.y)]:
        diagram.connect(start, end)
    for every in (2, 4):
        observer.dt, taken = 0.05 * every, slice(None, None, every)
        run = diagram.simulate(T)
        wanted = design.estimate(run[plant.y][:, taken], run[push.y][:, taken], T[taken])
        assert_allclose(run[observer.estimate][:, taken], wanted, atol=1e-12)
