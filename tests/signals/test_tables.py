"""`estimate`, `simulate`, `Diagram.simulate` and `Recorded` read a table alike."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from obstoolbox.signals.records import as_inputs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T = np.array([0, 0.25, 1, 1.5, 3])
U = np.array([[1.0, 4, 2, 0, 3], [5, 3, 8, 9, 7]])
FINE = np.linspace(0, 3, 13)
BETWEEN = [np.interp(FINE, T, signal) for signal in U]
PLANT = ct.ss([[-1, 1], [0, -2]], np.eye(2), np.eye(2), 0, inputs=["a", "b"], outputs=["p", "q"])
OBSERVER = ot.luenberger_observer(PLANT, [-3, -4])
PLAIN = pd.DataFrame({"a": U[0], "b": U[1]})

DURATIONS = pd.to_timedelta(T, unit="s")
DATES = pd.Timestamp("2024-03-31 00:59:59") + DURATIONS
STAMPS = {
    "numbers": T,
    "durations": DURATIONS,
    "dates": DATES,
    "summer time": DATES.tz_localize("UTC").tz_convert("Europe/Paris"),
    "text": DATES.strftime("%Y-%m-%dT%H:%M:%S.%f"),
}
NAMES = ["time", "t", "Time", "Time (s)", "t [s]", "time_s", "timestamp", "datetime", " time"]
TABLES = {
    **{f"column {name}": PLAIN.assign(**{name: T}) for name in NAMES},
    **{f"{kind} in time": PLAIN.assign(time=stamps) for kind, stamps in STAMPS.items()},
    **{f"{kind} in Time": PLAIN.assign(Time=stamps) for kind, stamps in STAMPS.items()},
    **{f"{kind} in the index": PLAIN.set_axis(stamps) for kind, stamps in STAMPS.items()},
    "numbered rows": PLAIN.assign(t=T).set_axis(range(10, 15)),
    "two levels": PLAIN.assign(run=1, time=T).set_index(["run", "time"]),
}
tables = pytest.mark.parametrize("table", TABLES.values(), ids=list(TABLES))


def output(source, time, *inputs):
    diagram = blocks.Diagram()
    diagram.add(source)
    return diagram.simulate(time, *inputs)[source]


def assert_read_by_label(table):
    estimates = OBSERVER.estimate(table.assign(p=U[1], q=U[0]))
    assert_allclose(estimates.T, OBSERVER.estimate(U[::-1], U, T))
    assert_array_equal(ot.simulate(OBSERVER, T, table).u, U)
    assert_allclose(output(blocks.Input("u", ["a", "b"]), FINE, table), BETWEEN, atol=1e-12)


@tables
def test_every_reader_finds_the_same_times(table):
    assert_read_by_label(table)
    assert_allclose(output(blocks.Recorded(table), FINE), BETWEEN, atol=1e-12)
    assert_allclose(output(blocks.Input("u"), FINE, table), BETWEEN, atol=1e-12)


@tables
def test_shuffled_padded_and_extra_columns(table):
    assert_read_by_label(table.assign(note="ok", T=20).iloc[:, ::-1].rename(columns={"a": " a"}))


@tables
def test_columns_under_other_names_are_read_by_position(table):
    table = table.rename(columns={"a": "first", "b": "second"})
    wanted = ot.simulate(OBSERVER, T, U, measurement_noise=U, process_noise=U)
    found = ot.simulate(OBSERVER, T, table, measurement_noise=table, process_noise=table)
    assert_array_equal(found.estimate, wanted.estimate)


@pytest.mark.parametrize("stamps", STAMPS.values(), ids=list(STAMPS))
def test_the_times_of_a_run_may_be_those_of_a_log(stamps):
    assert_array_equal(ot.simulate(OBSERVER, stamps).time, T)
    assert_array_equal(output(blocks.Recorded(U, stamps), pd.Series(stamps)), U)


def test_a_table_with_only_row_numbers_takes_the_times_that_are_given():
    log = PLAIN.assign(p=U[1], q=U[0])
    assert_allclose(OBSERVER.estimate(log, T=T).T, OBSERVER.estimate(U[::-1], U, T))
    assert_array_equal(ot.simulate(OBSERVER, T, PLAIN).u, U)
    assert_array_equal(output(blocks.Recorded(PLAIN), T), U)


def test_the_time_column_can_be_named():
    assert_allclose(output(blocks.Recorded(PLAIN.assign(clock=T), "clock"), FINE), BETWEEN)


@pytest.mark.parametrize(
    "table", [PLAIN.assign(Time=2 * T), PLAIN.set_axis(2 * T), PLAIN.assign(time=2 * DURATIONS)]
)
def test_times_that_simulate_ignores_draw_a_warning(table):
    with pytest.warns(UserWarning, match="differs from them, and is ignored"):
        assert_array_equal(ot.simulate(OBSERVER, T, table).u, U)


def test_times_that_cannot_be_read_do_not_stop_simulate():
    assert_array_equal(ot.simulate(OBSERVER, T, PLAIN.assign(Time="3/4/24")).u, U)


def test_a_column_t_can_be_a_signal():
    temperature = pd.DataFrame({"t": U[0], "b": U[1]})
    assert_array_equal(ot.simulate(OBSERVER, T, temperature).u, U)
    assert_array_equal(output(blocks.Recorded(temperature), T), U)
    rising = temperature.assign(t=T + 20)
    assert_array_equal(output(blocks.Recorded(rising.set_axis(T)), T), rising.T)
    assert_array_equal(output(blocks.Input("u", ["t", "b"]), T, rising), rising.T)
    with pytest.warns(UserWarning, match="'t' is named like a time"):
        assert_array_equal(ot.simulate(OBSERVER, T, rising).u, rising.T)


def test_derivatives_are_read_by_label():
    table = TABLES["column Time (s)"].iloc[:, ::-1]
    assert_array_equal(as_inputs(table, [table], ["a", "b"], T, 0), [U, U])
