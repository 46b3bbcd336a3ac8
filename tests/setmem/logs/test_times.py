from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, read_log
from setmem.logs.rows import RowReader

MOMENTS = [datetime(2024, 1, 31, 23, 59, 58, tzinfo=UTC) + timedelta(seconds=s) for s in range(6)]
SECONDS = [moment.timestamp() for moment in MOMENTS]


def read(cells, time_format=None):
    return read_log({"t": cells}, [], "t", ReadOptions(time_format=time_format))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S%z",
        "%Y-%m-%d %H:%M:%S,000 UTC",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%S",
    ],
)
def test_spellings_of_a_date(saved, pattern):
    cells = [moment.strftime(pattern) for moment in MOMENTS]
    log = read_log(saved("t;y\n" + "".join(f"{cell};1\n" for cell in cells)), ["y"], "t")
    assert log.dated
    assert_array_equal(log.time, SECONDS)
    reader = RowReader([], "t")
    assert [reader.read({"t": cell})[0] for cell in cells] == SECONDS


def test_a_date_and_its_time_stay_together_among_spaces(saved):
    rows = "".join(f"{moment:%Y-%m-%d %H:%M:%S}  1\n" for moment in MOMENTS)
    assert_array_equal(read_log(saved("t y\n" + rows), ["y"], "t").time, SECONDS)


def test_offsets_fractions_and_gaps():
    cells = ["1970-01-01T01:00:00+01:00", "", "1969-12-31 20:30:01.25-0330", "1970-01-01 00:01"]
    assert_array_equal(read(cells).time, [0, np.nan, 1.25, 60])


def test_day_and_month_are_never_guessed():
    with pytest.raises(LogError, match=r"'01/02/1970 00:00'.*--time-format dmy"):
        read(["01/02/1970 00:00"])
    assert read(["01/02/1970 00:00"], "mdy").time.item() == 86_400
    assert read(["01/02/1970 00:00"], "dmy").time.item() == 31 * 86_400
    assert read(["70/01/02 00:00"], "ymd").time.item() == 86_400
    assert read(["02|1970|01"], "%d|%Y|%m").time.item() == 86_400
    assert read(["12/01/1970", "13/01/1970"]).time[0] == 11 * 86_400


def test_times_of_day_run_past_midnight():
    log = read(["23:59:59", "00:00:00.5", "12:00:01 AM"])
    assert_array_equal(log.time, [86_399, 86_400.5, 86_401])
    assert not log.dated


def test_units_and_spreadsheet_days():
    assert_array_equal(read([100, 300], "ms").time, [0.1, 0.3])
    days = np.array(SECONDS) / 86_400 + 25_569
    with pytest.raises(LogError, match="--time-format excel"):
        read(days)
    assert_allclose(read(days, "excel").time, SECONDS, rtol=0, atol=1e-3)
    assert read(days, "excel").dated
    assert not read(45_000 + 0.1 * np.arange(9)).dated


@pytest.mark.parametrize("cells", [["2024-01-31", "2024-02-31"], ["1", "noon"], ["", "noon"]])
def test_a_bad_time_is_named(cells):
    with pytest.raises(LogError, match=f"row 1, column 't': expected .* got '{cells[1]}'"):
        read(cells)


@settings(max_examples=40)
@given(st.lists(st.datetimes(datetime(1000, 1, 1)), min_size=1, max_size=9))
def test_the_calendar_is_pythons(moments):
    moments.sort()
    seconds = [(one - datetime(1970, 1, 1)) // timedelta(microseconds=1) / 1e6 for one in moments]
    for pattern in (None, "%j/%Y %I.%M.%S.%f %p"):
        cells = [one.strftime(pattern) if pattern else str(one) for one in moments]
        assert_allclose(read(cells, pattern).time, seconds, rtol=3e-16)


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2024-01-31 11:00:00 CET", {}),
        ("2024-01-31 11:00:00 Europe/Berlin", {}),
        ("2024-01-31T11:00:00+01:00[Europe/Berlin]", {"timezone": "Asia/Tokyo"}),
        ("Wed Jan 31 2024 12:00:00 GMT+0200 (Eastern European Standard Time)", {}),
        ("2024-01-31 15:30 IST", {"timezone": "Asia/Kolkata"}),
        ("2024-01-31 18:00 CST", {"timezone": "Asia/Shanghai"}),
        ("2024-01-30 24:00", {"timezone": "Pacific/Honolulu"}),
        ("31.01.2024 10:00:00:000", {}),
        ("2024 05 3 10", {"time_format": "%Y %W %w %H"}),
        (20240131100000, {}),
        (2024013110, {"time_format": "ymd"}),
        (1_706_695_200_000_000, {"timezone": "Asia/Tokyo"}),
        (133_511_688_000_000_000, {}),
        (45_322 + 11 / 24, {"time_format": "excel", "timezone": "Europe/Berlin"}),
    ],
)
def test_one_moment_in_many_spellings(cell, options):
    options = ReadOptions(**options)
    log, reader = read_log({"t": [cell]}, [], "t", options), RowReader([], "t", options)
    assert log.time.item() == reader.read({"t": cell})[0] == 1_706_695_200
    assert log.dated and reader.dated and not log.warnings


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("t_ms", 0.5), ("TimeUS", 5e-4), ("Zeit [µs]", 5e-4), ("t (min)", 3e4), ("items", 500)],
)
def test_a_unit_in_the_name(name, seconds):
    assert read_log({name: [500]}, [], name).time.item() == seconds
    assert read_log({name: [500]}, [], name, ReadOptions(time_format="s")).time.item() == 500


@pytest.mark.parametrize(
    ("cells", "option"),
    [
        ([20240131, 20240201], "--time-format ymd"),
        ([45322.41667, 45322.41736, 45322.41806, 45322.41875], "--time-format excel"),
        ([5e14], "--time-format ms, us or ns"),
        (["2024-01-31 10:00 IST"], "--timezone"),
    ],
)
def test_times_that_need_an_option(cells, option):
    with pytest.raises(LogError, match=option):
        read(cells)


def test_guesses_that_nothing_confirms_are_named():
    assert "--time-format ymd" in read(["24/01/15 10:00"]).warnings[0]
    assert not read(["24/01/15 10:00", "25/01/15 10:00"]).warnings
    assert "Asia/Shanghai" in read(["2024-01-31 10:00 CST"]).warnings[0]


@pytest.mark.parametrize(
    "day", [[45_322] * 2, ["31.01.2024"] * 2, [20240131] * 2, np.array(["2024-01-31"] * 2, "M8[D]")]
)
@pytest.mark.parametrize("clock", [["23:59:59", "24:00"], np.array([86_399, 86_400], "m8[s]")])
def test_a_date_and_a_time_of_any_type(day, clock):
    options = ReadOptions(time_format="excel" if str(day[0]) == "45322" else None)
    assert read_log({"d": day, "c": clock}, [], ["d", "c"], options).time.tolist() == SECONDS[1:3]
