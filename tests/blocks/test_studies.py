"""Sweeps and Monte Carlo runs, alone, on joblib's workers and on a Dask cluster."""

import tracemalloc

import control as ct
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import blocks
import obstoolbox as ot

T = np.linspace(0, 2, 41)
PLANT = ct.ss(-1, 1, 1, 0)
OBSERVER = ot.luenberger_observer(PLANT, -3)


def decay(pole=-3, x0=1, noise=0):
    """The error is ``x0 exp(pole t)``."""
    design = ot.luenberger_observer(PLANT, pole)
    return blocks.closed_loop(PLANT, design, 1, x0=x0, measurement_noise=noise)


def uncertain():
    """A closure over python-control systems, as a user's would be."""
    model, design = PLANT, OBSERVER

    def build(rng):
        gain = rng.uniform(0.5, 1.5)
        if gain > 1.3:
            raise ArithmeticError(f"gain {gain:.3f} is out of range")
        true = ct.ss(model.A, gain * model.B, model.C, 0)
        loop = blocks.closed_loop(true, design, 1, x0=rng.normal(), measurement_noise=0.1)
        return loop, {"gain": gain}

    return build


def study(**options):
    return blocks.monte_carlo(uncertain(), T, runs=12, seed=5, traces="error", **options)


def assert_same_study(found):
    for ours, wanted in zip(found, study(), strict=True):
        assert_frame_equal(ours, wanted, check_exact=True)


def test_a_sweep_has_a_row_for_each_combination():
    table = blocks.sweep(decay, T, {"pole": [-2, -4], "x0": np.array([1.0, 3.0, 5.0])})
    figures = ["rms_error", "peak_error", "final_error", "settling_time"]
    assert list(table) == ["run", "pole", "x0", "monitor", *figures, "failure"]
    assert list(table["run"]) == list(range(6))
    assert list(table["pole"]) == [-2] * 3 + [-4] * 3
    assert_allclose(table["final_error"], table["x0"] * np.exp(2 * table["pole"]))
    assert table["failure"].isna().all()


@pytest.mark.parametrize(
    "grid",
    [
        {"pole": range(-2, -4, -1), "x0": 2},
        {"pole": (pole for pole in (-2, -3)), "x0": np.array(2)},
        [{"pole": -2, "x0": 2}, {"x0": 2}],
        pd.DataFrame({"pole": [-2, -3], "x0": [2, 2]}),
    ],
)
def test_forms_of_a_grid(grid):
    assert_allclose(blocks.sweep(decay, T, grid)["final_error"], 2 * np.exp([-4, -6]))


def test_values_may_be_systems_arrays_or_named():
    def build(design, plant, x0):
        return blocks.closed_loop(plant, design, 1, x0=x0)

    designs = {"slow": ot.luenberger_observer(PLANT, -2), "fast": OBSERVER}
    table = blocks.sweep(build, T, {"design": designs, "plant": PLANT, "x0": [np.ones(1)]})
    assert list(table["design"]) == ["slow", "fast"]
    assert table["plant"][0] is PLANT
    assert_allclose(table["final_error"], np.exp([-4, -6]))


def test_a_parameter_never_overwrites_a_figure():
    table = blocks.sweep(lambda settling_time: decay(-4 / settling_time), T, {"settling_time": 1.5})
    assert table["parameter_settling_time"].item() == 1.5
    assert table["settling_time"].item() == pytest.approx(1.5)


def test_a_sweep_has_the_same_noise_at_every_point_and_monte_carlo_has_not():
    errors = [blocks.sweep(decay, T, {"noise": [1, 1]}, seed=k)["rms_error"] for k in (0, 1)]
    assert errors[0][0] == errors[0][1] != errors[1][0]
    assert blocks.monte_carlo(lambda rng: decay(noise=1), T, runs=5)["rms_error"].nunique() == 5


def test_monte_carlo_finds_the_variance_that_theory_gives():
    plant = ct.ss(0.9, 1, 1, 0, dt=1)
    design = ot.luenberger_observer(plant, 0.4)  # e' = 0.4 e - 0.5 v

    def build(rng):
        return blocks.closed_loop(plant, design, 0.2, measurement_noise=2)

    powers = blocks.monte_carlo(build, np.arange(2000), runs=20)["rms_error"] ** 2
    assert powers.mean() == pytest.approx(1 / (1 - 0.4**2), abs=4 * powers.sem())


def test_a_run_depends_on_the_seed_and_its_number_alone():
    few, many = (blocks.monte_carlo(uncertain(), T, runs=runs, seed=5) for runs in (8, 12))
    assert_frame_equal(few.drop(columns="failure"), many[:8].drop(columns="failure"))
    other = blocks.monte_carlo(uncertain(), T, runs=12, seed=6)
    assert not set(other["gain"].dropna()) & set(many["gain"].dropna())


def test_a_failed_run_is_a_row_that_says_why():
    def build(rate):
        design = ot.luenberger_observer(ct.ss(1, 1, rate, 0))
        return blocks.closed_loop(ct.ss(rate, 1, 1, 0), design, 2, x0=1)

    table = blocks.sweep(build, T, {"rate": [0, 1, 1e4]})
    assert table["failure"][0].startswith("NoObserverError: ")
    assert table["failure"][2].startswith("DivergenceError: ")
    assert list(table["rms_error"].notna()) == list(table["failure"].isna()) == [False, True, False]
    assert list(table["rate"]) == [0, 1, 1e4]


def test_it_warns_if_every_run_failed_and_stops_at_an_interrupt():
    with pytest.warns(UserWarning, match="every run failed.*must return a Diagram"):
        table, traces = blocks.monte_carlo(lambda rng: None, T, runs=2, traces=True)
    assert (len(table), len(traces)) == (2, 0)

    def build(rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        blocks.monte_carlo(build, T, runs=2)


def test_each_monitor_has_its_row():
    def build(rng):
        loop = decay()
        residual = loop.add(blocks.ResidualMonitor(OBSERVER, 0.5))
        loop.connect("plant.y", residual.y)
        loop.connect("observer", residual.estimate)
        return loop

    table = blocks.monte_carlo(build, T, runs=2).set_index(["run", "monitor"])
    assert_frame_equal(table.loc[1].drop(columns="failure"), build(None).simulate(T).metrics())


def test_traces_are_one_long_table_without_the_failed_runs():
    table, traces = study()
    assert list(traces) == ["run", "time", "error[0]"]
    peaks = traces["error[0]"].abs().groupby(traces["run"]).max()
    good = table[table["failure"].isna()]
    assert 0 < len(good) < len(table)
    assert peaks.to_dict() == good.set_index("run")["peak_error"].to_dict()
    assert "u[0]" in blocks.sweep(decay, T, {"x0": 1}, traces=True)[1]


def test_the_progress_bar_counts_the_runs(capsys):
    blocks.sweep(decay, T, {"x0": [1, 2, 3]})
    assert "3/3" in capsys.readouterr().err
    blocks.sweep(decay, T, {"x0": [1, 2, 3]}, progress=False)
    assert not any(capsys.readouterr())


def test_memory_does_not_grow_with_the_runs():
    time = np.linspace(0, 1, 30_001)

    def build(rng):
        return blocks.closed_loop(PLANT, OBSERVER, 1, reference=rng.normal(size=(1, len(time))))

    def peak(runs):
        tracemalloc.start()
        try:
            blocks.monte_carlo(build, time, runs=runs, progress=False)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(40) < peak(4) + 4 * time.nbytes


def test_results_do_not_depend_on_the_workers():
    assert_same_study(study(n_jobs=2))
    grid = {"pole": [-2, -3], "noise": 0.1}
    with joblib.parallel_config(backend="threading"):
        assert_same_study(study(n_jobs=3))
        assert_frame_equal(blocks.sweep(decay, T, grid, 2), blocks.sweep(decay, T, grid))


def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # a free port, not 8787
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **local
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = study(n_jobs=-1)

        def period(rng):
            return blocks.Diagram(), {"dt": ct.ss(0.5, 1, 1, 0).dt}

        with ct.config.defaults({"control.default_dt": 0.1}):
            assert list(blocks.monte_carlo(period, T, runs=2)["dt"]) == [0.1, 0.1]

        def build(rng):
            import distributed

            return blocks.Diagram(), {"worker": distributed.get_worker().address}

        workers = blocks.monte_carlo(build, T, runs=4)["worker"]
        assert set(workers) <= set(client.scheduler_info()["workers"])
    assert_same_study(found)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"build": blocks.Diagram()}, "build must be a function"),
        ({"T": [1, 0]}, "T must"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 2.5}, "runs must be a whole number"),
        ({"seed": "a"}, "seed must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"traces": [3]}, "traces must"),
    ],
)
def test_bad_arguments_are_errors_and_not_failed_runs(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        blocks.monte_carlo(**{"build": uncertain(), "T": T, "runs": 2, **changes})


@pytest.mark.parametrize("grid", [[1, 2], 3, [], {"pole": []}, {0: [1]}])
def test_bad_grids(grid):
    with pytest.raises((TypeError, ValueError), match="grid"):
        blocks.sweep(decay, T, grid)
