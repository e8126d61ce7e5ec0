"""read_log gives the numbers that were written, or says what it cannot tell."""

import bz2
import datetime
import gzip
import lzma
import zipfile

import control as ct
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blocks
import obstoolbox as ot
from obstoolbox.signals.logs import source
from obstoolbox.signals.names import find_column
from tests.plants import SHARED

pytestmark = pytest.mark.filterwarnings("error")
BODY = "0.00,0.0000,1.0000\n0.05,0.1494,0.9975\n0.10,0.2955,0.9900\n"
HEAD = "time,force,position\n"
CLEAN = HEAD + BODY
NUMBERS = [[0, 0, 1], [0.05, 0.1494, 0.9975], [0.1, 0.2955, 0.99]]
MILLIS = BODY.replace("0.00,", "0,").replace("0.05,", "50,").replace("0.10,", "100,")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ot.read_log(path, **options)

    return read


def timed(name, *times):
    return f"{name},y\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times))


def elapsed(log):
    time = log.index - log.index[0]
    return (time.total_seconds() if time.dtype.kind == "m" else time).tolist()


FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "padding": CLEAN + "\0" * 40,
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma, spaces": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted commas": '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "commented header": "# logger v2\n# " + CLEAN.replace(",", "   "),
    "spaces and units": "time [ms] force [N] position (m)\n" + MILLIS.replace(",", " "),
    "titles": "Rig 2, step test\nRate,20\nDate,2024-03-01,12:00\n\n" + CLEAN + ",,\n,,\n",
    "cell of two lines": 'time,force,"position\n[m]"\n' + BODY,
    "groups": "Values,,\n" + CLEAN,
    "units row": "TIME,FORCE,POSITION\nms,N,m\n" + MILLIS,
    "unit in name": "time_ms,force,position\n" + MILLIS,
    "code page": ("Time [ms],Force [µN],Position [°]\n" + MILLIS).encode("cp1252"),
    "trailing separator": HEAD + BODY.replace("\n", ",\n"),
    "header again": CLEAN.replace("0.10,", "# restart\n" + HEAD + "0.10,"),
    "fence": "```csv\n" + CLEAN + "```\n",
    "wide digits": CLEAN.replace("1.0000", "\uff11.0D+00"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    log = read(FORMS[form])
    assert log.reset_index().to_numpy().tolist() == NUMBERS
    assert [name.lower() for name in (log.index.name, *log)] == ["time", "force", "position"]


@pytest.mark.skipif(not (SHARED / "logs").is_dir(), reason="the measured logs are not here")
def test_shared_logs():
    clean = pd.read_csv(SHARED / "logs/forms/clean.csv")
    for path in (SHARED / "logs/forms").iterdir():
        np.testing.assert_array_equal(ot.read_log(path).reset_index().iloc[:, :3], clean)
    for path in (SHARED / "logs").glob("*.csv"):
        np.testing.assert_allclose(ot.read_log(path).reset_index(), pd.read_csv(path), rtol=1e-12)


def test_units_and_names(read):
    log = read("t/ms,v [m/s],v [km/h],y[0],F (N),mode,on\n0,1,3.6,2,3,idle,true\n5,1,3.6,2,,,False")
    assert list(log) == ["v [m/s]", "v [km/h]", "y[0]", "F", "mode", "on"]
    assert log.attrs["units"] == {"t": "s", "v [m/s]": "m/s", "v [km/h]": "km/h", "F": "N"}
    assert (log["on"].tolist(), log["mode"].iloc[0], log.index[1]) == ([1, 0], "idle", 0.005)


def test_an_oscilloscope_that_numbers_its_channels(read):
    log = read("x-axis,1,2\nsecond,Volt,Volt\n-1.0E-03,+1.5E-03,+2.0E+00\n0.0E+00,+2.5E-03,3\n")
    assert log.to_dict() == {"1": {-1e-3: 1.5e-3, 0: 2.5e-3}, "2": {-1e-3: 2, 0: 3}}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('t,y\n0.5,"1,234"\n1,"1,234,567.5"\n', {}, [1234, 1234567.5]),
        ("t;y\n0,5;1.234\n1;998\n", {}, [1234, 998]),
        ("t;y\n0;1 234,5\n1;-2'000\n", {}, [1234.5, -2000]),
        ("t;y\n0;1,234\n1;2,345\n", {"decimal": ","}, [1.234, 2.345]),
        ("t;y\n0;1,234\n1;2,345\n", {"decimal": "."}, [1234, 2345]),
        ("t\ty\n0\t1.234\n1\t2.345\n", {}, [1.234, 2.345]),
        ("y,t\n#N/A,0\nn/a,1\n-,2\n4,3\n", {}, [np.nan] * 3 + [4]),
        ("t,y\n0,-999.0\n1,ERR\n2,4\n", {"na_values": [-999, "ERR"]}, [np.nan, np.nan, 4]),
        ("0,1\n1,2\n", {"names": ["t", "y"]}, [1, 2]),
        ('t,y,note\n0,1,"a\nb, c"\n1,2,d\n', {}, [1, 2]),
        ("t,y,z\n0,1,1\n1,2,1\n2,3,x\n", {"usecols": ["y"]}, [1, 2, 3]),
        ("Rig,A\nRate,20\nt,y\n0,1\n1,2\n", {}, [1, 2]),
        ("#,t,y\n1,0,1\n2,1,2\n", {}, [1, 2]),
        (",t,y\n0,0.5,1\n1,1.5,2\n", {}, [1, 2]),
        ("y\n1,5\n2,5\n", {}, [1.5, 2.5]),
        ("y\nNaN\n2\n-nan(ind)\n3\n", {}, [np.nan, 2, np.nan, 3]),
        ('y,t\n3,0\n#NV,1\n# 5", b\n"4",2\n', {"na_values": "#NV"}, [3, np.nan, 4]),
    ],
)
def test_values(read, text, options, expected):
    np.testing.assert_array_equal(read(text, **options)["y"], expected)


BERLIN = {"timezone": "Europe/Berlin"}
AUTUMN = [f"2024-10-27 {time}" for time in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
TIMES = [
    (timed("time", 1709337590, 1709337590.25), {}, [0, 0.25]),
    (timed("timestamp", 1709337590000, 1709337590050), {}, [0, 0.05]),
    (timed("time [us]", 1709337590000000, 1709337590000050), {}, [0, 5e-5]),
    (timed("stamp", 1709337590000000001, 1709337590001000001), {}, [0, 1e-3]),
    (timed("time", 1709337590, 1709837590), {"time_unit": "us"}, [0, 0.5]),
    (timed("TimeUS", 0, 2500), {}, [0, 0.0025]),
    (timed("t [min]", 0, 1.5), {}, [0, 90]),
    (timed("time", 45352.9998842593, 45352.9998958333), {}, [0, 1]),
    (timed("date", 45352, 45353), {}, [0, 86400]),
    (timed("date", 20240229, 20240301), {}, [0, 86400]),
    (timed("time", 45352, 45353), {"time_unit": "s"}, [0, 1]),
    (timed("time", "23:59:59.5", "00:00:00.5", "11:00:00"), {}, [0, 1, 39600.5]),
    (timed("time", "59:59.5", "00:00.5"), {}, [0, 1]),
    (timed("time", "59:59.5", "1:00:00.5"), {}, [0, 1]),
    (timed("time", "59:59", "1:00:00"), {}, [0, 1]),
    (timed("time", "12:00", "12:00:30"), {}, [0, 30]),
    (timed("time", "095959", "100000"), {"time_format": "%H%M%S"}, [0, 1]),
    (timed("time", 202403011259, 202403011300), {"time_format": "%Y%m%d%H%M"}, [0, 60]),
    (timed("time", "24/03/01", "24/03/02"), {"time_format": "%y/%m/%d"}, [0, 86400]),
    (timed("time", "03.01.2024", "03.02.2024"), {"dayfirst": False}, [0, 86400]),
    (timed("time", "31.12.23", "01.01.24"), {}, [0, 86400]),
    (timed("unix time", 1709337590, 1709337650), {}, [0, 60]),
    (timed("time", "23:59", "00:01"), {"time_format": "%H:%M"}, [0, 120]),
    (timed("time", "12/03/2024 11:59 PM", "13/03/2024 12:01 AM"), {}, [0, 120]),
    (timed("time", "3/11/24", "3/12/24", "3/13/24"), {}, [0, 86400, 172800]),
    (timed("time", "01/03/2024", "02/03/2024"), {"dayfirst": True}, [0, 86400]),
    (timed("when", "01.03.2024", "02.03.2024"), {}, [0, 86400]),
    (timed("when", "29-Feb-2024 12:00:00", "1 March 2024 12:00:00"), {}, [0, 86400]),
    (timed("time", "2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+0200"), {}, [0, 1]),
    (timed("time", "2024-03-31 01:59:59", "2024-03-31 03:00:00"), BERLIN, [0, 1]),
    (timed("time", *AUTUMN), BERLIN, [1800 * k for k in range(6)]),
    (timed("Date,Time", "2024-03-01,23:59:59", "2024-03-02,00:00:01"), {}, [0, 2]),
    (timed("Date,Time", "2024-03-01,0.5", "2024-03-01,2.5"), {}, [0, 2]),
    (timed("time", "20240301T120000", "20240301T120001"), {}, [0, 1]),
    ("time y\n2024-03-01 12:00:00 1\n2024-03-01 12:00:02 2\n", {}, [0, 2]),
    ("Run time   Cart speed\n0   1\n2   2\n", {}, [0, 2]),
    (timed("x_d,T_min", "0,0", "5,5"), {}, [0, 1]),  # row numbers: neither is a time
    (timed("time,t [°C]", "0,20", "2,21"), {}, [0, 2]),
    (timed("time,timestamp", "0,5", "2,6"), {"time": "Timestamp"}, [0, 1]),
]


@pytest.mark.parametrize(("text", "options", "expected"), TIMES)
def test_times(read, text, options, expected):
    assert elapsed(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows of numbers"),
        (BODY, "names="),
        (CLEAN + "0.15,1,2,3\n", "line 5 has 4 cells"),
        (CLEAN.replace("0.1494", "ERR"), r"line 3 has 'ERR'.*na_values=\['ERR'\]"),
        (CLEAN.replace("0.05,", ","), "line 3 has values, but no time"),
        (CLEAN.replace("0.1494", '"0.1494'), "never closed"),
        (CLEAN.replace("0.1494,", "").replace(",", " "), "line 3 has 2 of 3 cells"),
        ("t;y\n0;1,234\n1;2,345\n", "'1,234' in line 2.*decimal="),
        ("t;y\n0;1.234\n1;2.345\n", "decimal="),
        ("t\ty\n0\t998\n1\t1.002\n", "decimal="),
        (timed("time", "01/03/2024", "02/03/2024"), "dayfirst="),
        (timed("time", "13/03/2024", "03/14/2024"), "line 3 is no date"),
        (timed("time", "12:30", "12:31"), "time_format="),
        (timed("time", "03.01.2024", "03.02.2024"), "dayfirst=True"),
        (timed("time", "24.03.01", "24.03.02"), "year may be first or last"),
        (timed("time", "24/03/31", "24/04/01"), "year may be first or last"),
        (timed("time", "2024-03-01 12:00", "2024-03-01 72:00"), "line 3 has an hour"),
        (timed("time", 202403011259, 202403011300), "digits of a clock"),
        (timed("time", 2024030122, 2024030123), "digits of a clock"),
        (timed("time", "095959", "100000"), "digits of a clock"),
        (timed("time", 0, "########", 2), "line 3 has '########'"),
        (timed("time,time", "0,5", "2,6"), "names="),
        (timed("time", "2024-03-01 12:00Z", "2024-03-01 13:00"), "time zone"),
        (timed("time", 45352, 45353), "time_unit='serial'"),
        (timed("time", 1709337590, 1709347590), "time_unit="),
        (timed("time,timestamp", "0,5", "2,6"), "'time' and 'timestamp'.*time="),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=f"cannot read log.dat: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "rows"),
    [
        (CLEAN + "0.15,0.4", "last line, 5, is cut short", 3),
        (HEAD + 4 * BODY + "0.15,0.4350,0.9", "cut short", 12),
        (CLEAN + "Total,0.4449,2.9875\n", "from line 5 on", 3),
        (CLEAN.replace(",0.9975", ""), "line 3 has 2 of 3 cells", 3),
        (timed("time", *AUTUMN), "line 5, as daylight saving.*timezone=", 6),
        (timed("T", 0, 1), "time='T'", 2),
        (timed("time", 1709337590, 1709343590), "read as dates 6000 s apart.*time_unit=", 2),
        (timed("time", 1036800000, 1036800010), "read as dates 10 s apart", 2),
        ("t,a\n0,1\n1,1\n\n" + HEAD + 2 * BODY, "rows of numbers above the header", 6),
        ("время,положение тележки\n0,1\n".encode("cp1251"), "encoding=", 1),
    ],
)
def test_warnings(read, text, message, rows):
    with pytest.warns(UserWarning, match=message) as caught:
        assert len(read(text)) == rows
    assert [warning.filename for warning in caught] == [__file__]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.active.append(["Notes on run", 4])
    sheet = book.create_sheet("run")
    day = datetime.datetime(2024, 3, 1)
    for row in (["Rig 2"], [], [None, "Date", "Time", "y [m]"]):
        sheet.append(row)
    for second, y in enumerate([1.234, "0,5", None]):
        sheet.append([None, day, datetime.time(12, 0, second), y])
    book.save(path)
    log = ot.read_log(path)
    np.testing.assert_array_equal(log, [[1.234], [0.5], [np.nan]])
    assert log.index[2] == pd.Timestamp("2024-03-01 12:00:02")
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="sheet="):
        ot.read_log(path)
    pd.testing.assert_frame_equal(ot.read_log(path, sheet="run"), ot.read_log(path, sheet=2))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0.0, 2.0]),
        pd.RangeIndex(0, 4, 2, name="time"),
        pd.Index([0, 2000], name="Time [ms]"),
        pd.to_timedelta([0, 2], "s"),
        pd.date_range("2024-03-01", periods=2, freq="2s", tz="Asia/Tokyo", name="at"),
    ],
)
def test_parquet(tmp_path, index):
    pd.DataFrame({"y [m]": [1.5, None], "mode": ["a", "b"]}, index).to_parquet(tmp_path / "log")
    log = ot.read_log(tmp_path / "log")
    assert (elapsed(log), list(log), log.attrs["units"]["y"]) == ([0, 2], ["y", "mode"], "m")
    np.testing.assert_array_equal(log["y"], [1.5, np.nan])


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", CLEAN)
    assert ot.read_log(tmp_path / "log.zip").reset_index().to_numpy().tolist() == NUMBERS


@pytest.mark.parametrize("size", [1, 3, 100])
@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%H:%M:%S"])
def test_chunks_give_the_whole(read, monkeypatch, size, spelling):
    # The order of day and month, and the decimal mark, show only in the last rows.
    times = pd.date_range("2024-03-10", periods=16, freq="5h").strftime(spelling)
    text = "time;y [m]\n" + "".join(f"{time};1,234\n" for time in times)[:-3] + "\n"
    whole = read(text)
    monkeypatch.setattr(source, "BLOCK_ROWS", 5)
    chunks = list(read(text, chunksize=size))
    assert {len(chunk) for chunk in chunks[:-1]} <= {size}
    assert all(chunk.attrs == whole.attrs for chunk in chunks)
    pd.testing.assert_frame_equal(pd.concat(chunks), whole)
    assert (elapsed(whole), whole["y"].iloc[0]) == ([18000 * k for k in range(16)], 1.234)


@pytest.mark.parametrize(
    ("head", "row", "last", "message"),
    [
        ("t,y,", "0,1,", "1,1,5", "line 8 has a cell in column 3"),
        ("t\ty", "0\t1.002", "1\t998", "decimal="),
        ("t,y", "03.01.2024,1", "03.02.2024,1", "dayfirst="),
    ],
)
def test_a_late_row_still_raises_doubt(read, monkeypatch, head, row, last, message):
    monkeypatch.setattr(source, "BLOCK_ROWS", 3)
    with pytest.raises(ValueError, match=message):
        read("\n".join([head, *[row] * 6, last, ""]))


def test_progress(read, capsys):
    read(CLEAN)
    assert not capsys.readouterr().err
    read(CLEAN, progress=True)
    assert "100%" in capsys.readouterr().err


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(allow_infinity=False), min_size=2, max_size=6),
    st.sampled_from([",.", ";,", ";.", "\t,", " .", "|,"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_what_pandas_writes_comes_back(tmp_path_factory, values, marks, encoding):
    table = pd.DataFrame({"é": values}, pd.Index(np.arange(len(values)) / 4, name="time"))
    path = tmp_path_factory.getbasetemp() / "written.csv"
    table.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding, na_rep="NaN")
    pd.testing.assert_frame_equal(ot.read_log(path), table, check_exact=True)


def test_a_path_serves_as_a_log(tmp_path):
    plant = ct.ss(-1, 1, 1, 0, inputs="force", outputs="position")
    observer, path = ot.luenberger_observer(plant, -5), tmp_path / "log.csv"
    path.write_bytes(FORMS["code page"])
    time, u, y = np.transpose(NUMBERS)
    expected = observer.estimate(y, u, time)
    for result in (
        observer.estimate(path),
        observer.estimate(str(path), T="time", columns={"force": "Force [µN]"}),
        observer.stream().estimate(path),
        pd.concat(observer.estimate(ot.read_log(path, chunksize=2))),
    ):
        np.testing.assert_allclose(result.T, expected)
    runs = [ot.simulate(observer, time, U=U, x0=1) for U in (path, u)]
    np.testing.assert_array_equal(runs[0].truth, runs[1].truth)
    diagram = blocks.Diagram()
    recorded = diagram.add(blocks.Recorded(path))
    np.testing.assert_allclose(diagram.simulate(time)[recorded], [u, y])


def test_a_column_answers_to_one_label():
    assert find_column(["Cart Speed [m/s]"], "cart_speed") == 0
    assert find_column(["V", "v"], "v") == 1
    assert find_column(["V [V]", "v [m/s]"], "v", ["v", "V"]) == 1
    for names, label in ((["V"], "v"), (["V [V]"], "v"), (["t"], "T"), (["y[1]"], "y")):
        assert find_column(names, label, [label, "V"]) is None
    with pytest.raises(ValueError, match="each answer to 'speed'"):
        find_column(["speed [m/s]", "speed [km/h]"], "speed")
