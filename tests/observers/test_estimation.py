"""Logs as they come: columns, clocks, gaps, chunks and single samples."""

import datetime
import io

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.systems.stored import DESIGNS

# python-control sets the shape of empty arrays, which NumPy 2.5 deprecates.
pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:control.statesp")

NAMES = {"inputs": "force", "outputs": ["left", "right"], "states": ["a", "b", "c"]}
PLANT = ct.ss([[0, 1, 0], [-2, -1, 1], [0, 0, -3]], [0, 0, 1], np.eye(3)[[0, 2]], 0, **NAMES)
TIME = 0.1 * np.arange(40)
Y, U = np.array([np.sin(TIME), np.cos(3 * TIME)]), TIME**2


@pytest.fixture(scope="module")
def continuous():
    return ot.luenberger_observer(PLANT)


@pytest.fixture(scope="module")
def discrete():
    return ot.luenberger_observer(PLANT.sample(0.1))


@pytest.fixture(params=["continuous", "discrete"])
def observer(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def log():
    columns = {"note": "ok", "force": U, "right": Y[1], "left": Y[0]}
    return pd.DataFrame(columns, index=pd.Index(TIME, name="seconds"))


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def assert_right(estimates, observer):
    expected = ct.forced_response(observer, TIME, np.vstack([Y, U])).outputs
    assert_allclose(np.asarray(estimates).T, expected, atol=1e-7)


def test_columns_by_label_in_any_order(observer, log):
    before = log.copy()
    estimates = observer.estimate(log)
    assert_right(estimates, observer)
    assert list(estimates.columns) == ["a_hat", "b_hat", "c_hat"]
    assert estimates.index.equals(log.index)
    pd.testing.assert_frame_equal(log, before)


def test_other_names_and_separate_inputs(observer, log):
    renamed = log.rename(columns={"left": "right", "right": "left", "force": 7})
    columns = {"left": "right", "right": "left", "force": 7}
    assert_right(observer.estimate(renamed, columns=columns), observer)
    for u in (U, log["force"], log[["force"]]):
        assert_right(observer.estimate(log[["left", "right"]], u), observer)
    with pytest.raises(ValueError, match="same index"):
        observer.estimate(log, log["force"][::-1])
    with pytest.raises(ValueError, match="Its keys are the observer's inputs"):
        observer.estimate(renamed, columns={7: "force"})


# The clocks in Warsaw go back an hour during this log.
DATES = pd.date_range("2024-10-27 00:59:58", periods=40, freq="100ms", tz="UTC")
CLOCKS = {
    "offset": 1000 + TIME,
    "dates": DATES.tz_convert(None),
    "zoned": DATES.tz_convert("Europe/Warsaw"),
    "durations": pd.to_timedelta(100 * np.arange(40), "ms"),
    "year first": DATES.strftime("%Y/%m/%d %H:%M:%S.%f"),
    "time of day": DATES.tz_convert(None).time,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_kinds_of_time_as_index_and_as_text(observer, log, clock):
    log.index = pd.Index(CLOCKS[clock], name="Time")
    assert_right(observer.estimate(log), observer)
    assert_right(observer.estimate(read(log.to_csv())), observer)
    assert_right(observer.estimate(read(log.to_csv(), index_col=0)), observer)


def test_time_as_a_named_column_or_a_period(observer, log):
    table = log.reset_index()
    for T in ("seconds", 0.1, TIME, datetime.timedelta(milliseconds=100)):
        assert_right(observer.estimate(table, T=T), observer)


def test_row_numbers_are_not_seconds(continuous, discrete, log):
    table = log.reset_index(drop=True).assign(T=293.0)
    assert_right(discrete.estimate(table), discrete)
    with pytest.raises(ValueError, match="needs the times"):
        continuous.estimate(table)
    with pytest.raises(ValueError, match="from 4 to 6 at row 5"):
        discrete.estimate(table.drop(5))
    assert_right(discrete.estimate(table.rename_axis("Sample")), discrete)
    with pytest.raises(ValueError, match="needs the times"):
        continuous.estimate(table.rename_axis("Sample"))


def test_jitter_is_not_uneven_sampling(discrete, log):
    log.index += np.random.default_rng(0).uniform(-0.01, 0.01, 40)
    assert_right(discrete.estimate(log), discrete)
    with pytest.raises(ValueError, match="evenly spaced"):
        discrete.estimate(log, jitter=0.01)
    with pytest.raises(ValueError, match=r"evenly spaced.* row 9 "):
        discrete.estimate(log.drop(log.index[9]))
    with pytest.raises(ValueError, match=r"0\.11\d* apart on average"):
        discrete.estimate(Y, U, 1.1 * TIME)
    with pytest.raises(ValueError, match=r"period of 0\.2"):
        discrete.estimate(Y, U, 0.2)


def test_an_unspecified_period_takes_any_even_spacing():
    observer = ot.luenberger_observer(ct.ss(0.5, 1, 1, 0, True))
    assert_allclose(observer.estimate(Y[0], U, 7 * TIME), observer.estimate(Y[0], U))
    with pytest.raises(ValueError, match="row 3 "):
        observer.estimate([1, 1, 1, 1], 0, [0, 7, 14, 28])


HEAD = "time,left,right,force\n0,1,1,0\n0.1,1,1,0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "0.2,1,ERR,0", "column 'right' must hold numbers, but row 2 has 'ERR'"),
        (HEAD + '0.2,"1,5",1,0', "decimal=','"),
        (HEAD + "0.2,1,1_5,0", "row 2 has '1_5'"),
        (HEAD + "0.2,1,1,", "input in row 2, column 'force' is missing"),
        (HEAD + "0.2,inf,1,0", "row 2, column 'left' is infinite"),
        (HEAD + "0.1,1,1,0", "row 2 repeats"),
        (HEAD + "0.05,1,1,0", "row 2 is 0.05 before"),
        (HEAD + ",,,", "row 2 has no time"),
        (HEAD + "soon,1,1,0", "row 2 has 'soon'"),
        (HEAD.replace(",", ";"), "sep=';'"),
        (HEAD.replace("0\n", "0,\n"), "index_col=False"),
        ("Test run 4,,,\n" + HEAD, "skiprows"),
        (HEAD.replace("left", "lft"), "no column 'left'; it has 'time', 'lft'"),
        ("time,left,right,force\n01/02/2024 10:00:00,1,1,0", "not guessed at"),
        ("time,left,right,force\n2024-01-02,1,1,0\n2024-13-02,1,1,0", "row 1 is '2024-13-02'"),
        ("time,left,left,right,force\n0,1,2,1,0", "2 columns named 'left'"),
    ],
)
def test_faults_are_named(observer, text, message):
    with pytest.raises(ValueError, match=message):
        observer.estimate(read(text))


def test_spaces_blanks_and_nullable_columns(observer):
    expected = observer.estimate([[1, 1, np.nan, 2], [1, 1, 1, 1]], [0, 0, 1, 0], 0.1).T
    text = (HEAD + "0.2,,1,1\n0.3,2,1,0").replace(",", ", ")
    for options in ({}, {"dtype": str}, {"dtype_backend": "numpy_nullable"}):
        assert_allclose(observer.estimate(read(text, **options)), expected)
    masked = np.ma.masked_equal([[1, 1, -99, 2], [1, 1, 1, 1]], -99)
    assert_allclose(observer.estimate(masked, [0, 0, 1, 0], 0.1).T, expected)


def test_a_gap_without_a_gain_is_an_error(log):
    log.iloc[5, 2] = np.nan
    with pytest.raises(ValueError, match=r"row 5 \(index 0.5\), column 'right'.* no gain"):
        ot.reduced_observer(PLANT).estimate(log)


def test_a_column_without_any_value_warns(observer, log):
    with pytest.warns(UserWarning, match="'right'.* no value in any row"):
        assert observer.estimate(log.assign(right=np.nan)).notna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((Y.T, U, TIME), ValueError, r"Pass y\.T"),
        ((Y, None, TIME), ValueError, r"u is missing: the observer reads \['force'\]"),
        ((Y, U[1:], TIME), ValueError, r"u must have shape \(1, 40\)"),
        ((Y, U, TIME[1:]), ValueError, "one time for each of 40"),
        ((Y, U, TIME, [1, 2]), ValueError, "x0 must have 3 entries"),
        ((Y * 1j, U, TIME), TypeError, "real numbers"),
        ((Y, U, "time"), TypeError, "not a DataFrame"),
        (("absent.csv",), FileNotFoundError, "no log file 'absent.csv'"),
    ],
)
def test_bad_arrays(observer, arguments, error, message):
    with pytest.raises(error, match=message):
        observer.estimate(*arguments)


def test_an_option_of_another_family(observer):
    with pytest.raises(TypeError, match="no option 'memory' for a LinearObserver"):
        observer.estimate(Y, U, TIME, memory=3)


def test_empty_log(observer, log):
    assert observer.estimate(log.iloc[:0]).shape == (0, 3)


@pytest.mark.parametrize("size", [1, 7])
def test_chunks_from_read_csv(observer, log, size):
    log.iloc[6:15, 2] = np.nan
    with read(log.to_csv(), chunksize=size) as chunks:
        estimates = pd.concat(observer.estimate(chunks, T="seconds"))
    assert_allclose(estimates, observer.estimate(log), atol=1e-12)


def test_faults_across_chunks(discrete, log):
    stream = discrete.stream()
    stream.estimate(log.iloc[:10])
    with pytest.raises(ValueError, match=r"row 10 .* repeats"):
        stream.estimate(log.iloc[9:])
    with pytest.raises(ValueError, match="goes on with dates"):
        stream.estimate(Y, U, DATES)
    table, stream = log.reset_index(drop=True), discrete.stream()
    stream.estimate(table.iloc[:10])
    with pytest.raises(ValueError, match="from 9 to 11 at row 10"):
        stream.estimate(table.iloc[11:])


def test_step_by_step(observer, log):
    by_array, by_row = observer.stream(), observer.stream()
    assert_right([by_array.step(*sample) for sample in zip(Y.T, U, TIME, strict=True)], observer)
    rows = zip(log.iterrows(), DATES, strict=True)
    assert_right([by_row.step(row, t=date) for (_, row), date in rows], observer)
    assert by_row.samples == 40


def test_a_refused_sample_or_a_preview_leaves_no_trace(observer):
    stream, estimates, buffer = observer.stream(), [], np.empty(2)
    for y, u, t in zip(Y.T, U, TIME, strict=True):
        buffer[:] = y
        with pytest.raises(ValueError, match="is missing"):
            stream.step(buffer, np.nan, t)
        stream.preview(buffer + 1, t=t)
        seen = stream.preview(buffer, u, t)
        estimates.append(stream.step(buffer, u, t))
        assert_allclose(seen, estimates[-1])
    assert_right(estimates, observer)


@pytest.mark.parametrize("family", DESIGNS)
def test_every_family_in_one_piece_in_chunks_and_live(family):
    design = DESIGNS[family]()
    log = pd.DataFrame({"force": U, "temp": Y[1], "pos": Y[0]}, index=TIME)
    if design.gain is not None:
        log.iloc[12:20, 1] = log.iloc[15:17, 2] = np.nan
    whole = design.estimate(log)
    chunks = design.estimate(log.iloc[k : k + 7] for k in range(0, 40, 7))
    assert_allclose(pd.concat(chunks), whole, atol=1e-9)
    stream = design.stream()
    for t, row in log.iterrows():
        stream.preview([9, 9], t=t)
        assert_allclose(stream.step(row, t=t), whole.loc[t], atol=1e-9)


def test_a_design_points_to_its_stream(observer):
    with pytest.raises(AttributeError, match=r"observer\.stream\(\)"):
        observer.step([1, 2], 3)


def test_a_row_brings_its_own_time(observer, log):
    timed = log.reset_index(names="time")
    for rows in (
        [row for _, row in log.iterrows()],
        [row for _, row in timed.iterrows()],
        list(log.set_axis(DATES).itertuples()),
        timed.to_dict("records"),
    ):
        stream = observer.stream()
        assert_right([stream.step(row) for row in rows], observer)
        with pytest.raises(ValueError, match="row 40 repeats"):
            stream.step(rows[-1])


def test_a_discrete_stream_goes_live_after_a_log(discrete, log):
    stream = discrete.stream()
    first = stream.estimate(log.iloc[:20])
    live = [stream.step(Y[:, k], U[k]) for k in range(20, 30)]
    assert_right(np.vstack([first, live, stream.estimate(log.iloc[30:])]), discrete)


def test_time_as_one_level_of_the_index(observer, log):
    table = log.rename_axis("clock").set_index("note", append=True).swaplevel()
    assert_right(observer.estimate(table), observer)
    assert_right(observer.estimate(table, T="clock"), observer)


def test_a_list_of_chunks(observer, log):
    assert_right(pd.concat(observer.estimate([log.iloc[:3], log.iloc[3:]])), observer)


def test_other_tables_are_told_how_to_become_one(observer, log):
    for table in (log.to_dict("list"), log.to_records()):
        with pytest.raises(TypeError, match=r"pd.DataFrame\(y\)"):
            observer.estimate(table)
    with pytest.raises(TypeError, match=r"y.to_pandas\(\)"):
        observer.estimate(ct.forced_response(PLANT, TIME, U))


def test_dates_counted_in_milliseconds_are_not_taken_in_silence(continuous, log):
    with pytest.warns(UserWarning, match="date in ms"):
        continuous.estimate(log, T=1_700_000_000_000 + 100 * np.arange(40))
