"""Times that are spread over columns, lack their year, or leave their zone to the header."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, read_log
from setmem.logs.options import DETECT
from setmem.logs.rows import RowReader
from setmem.logs.sources import contents

START = datetime(2024, 12, 31, 22, 30, tzinfo=UTC)


def moments(start=START, minutes=30, count=6):
    return [start + timedelta(minutes=minutes * row) for row in range(count)]


def times_of(table, time, **options):
    """Read the time of a table as a log and row by row, which must agree."""
    log, reader = (
        read_log(table, [], time, ReadOptions(**options)),
        RowReader([], time, ReadOptions(**options)),
    )
    rows = [
        reader.read(dict(zip(table, row, strict=True)))[0]
        for row in zip(*table.values(), strict=True)
    ]
    assert_array_equal(rows, log.time)
    return log.time


@pytest.mark.parametrize(
    "parts",
    [
        {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Minute": "%M"},
        {"YY": "%y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M", "ss": "%S"},
        {"year": "%Y", "DOY": "%j", "hour": "%H", "min": "%M"},
        {"Jahr": "%Y", "Monat": "%m", "Tag": "%d", "Zeit": "%H:%M"},
        {"Date": "%d.%m.%Y", "Hour": "%H", "Minute": "%M"},
    ],
    ids=" ".join,
)
def test_a_time_in_parts(parts):
    texts = {name: [one.strftime(code) for one in moments()] for name, code in parts.items()}
    table = {name: [int(c) if c.isdigit() else c for c in cells] for name, cells in texts.items()}
    found = contents(table | {"y": [1.5] * 6}, DETECT)
    assert (found.times[0], found.signals) == (tuple(parts), ["y"])
    for each in (table, texts):
        assert_array_equal(times_of(each, found.times[0]), [one.timestamp() for one in moments()])


def test_parts_add_up_and_must_make_a_date():
    table = {"Year": [1970] * 3, "DoY": [1, 1, 2], "Hour": [23.5, 24, None]}
    assert_array_equal(times_of(table, list(table)), [84_600, 86_400, np.nan])
    clock = {"h": [23, 0], "Hour": [23, 0], "Minute": [59, 0], "Second": [59.5, 10]}
    assert_array_equal(times_of(clock, list(clock)[1:]), [86_399.5, 86_410])
    with pytest.raises(LogError, match="'y' is not named like a part of a date"):
        read_log(clock | {"y": [1, 2]}, [], ["h", "Hour", "y"])
    for day, hour in ((30, 0), (1, 1030)):
        with pytest.raises(LogError, match=f"row 0.*2025-2-{day} .*{hour}"):
            table = {"year": [2025], "month": [2], "day": [day], "hour": [hour]}
            read_log(table, [], list(table))


def test_signals_that_are_named_like_parts_stay_signals():
    daily = {"Date": ["2025-01-01", "2025-01-02"], "hours": [7, 9], "min": [1, 2]}
    assert contents(daily, DETECT).times == [("Date",)]
    assert contents({"min": [1, 2], "day": [1, 0], "cycle time": [3, 2]}, DETECT).times == []


@pytest.mark.parametrize("name", ["timestamps", "~Time[s]", "%time", "Test Time (s)", "epoch"])
def test_names_of_the_time(name):
    table = {"cycle time": [3, 4, 3, 4], name: [0, 0.1, 0.2, 0.3]}
    assert contents(table, DETECT).times == [(name,)]


@pytest.mark.parametrize("pattern", [" %m/%d  %H:%M:%S", "%d.%m. %H:%M", "%b %d %H:%M:%S"])
@pytest.mark.parametrize("start", [(2023, 12, 31), (2024, 2, 28), (2023, 2, 28)])
def test_dates_without_a_year(pattern, start):
    stamps = moments(datetime(*start), 360, 14)
    cells = [one.strftime(pattern) for one in stamps]
    first = (stamps[0] - datetime(start[0], 1, 1)).total_seconds()
    assert_array_equal(times_of({"t": cells}, "t"), first + 21_600 * np.arange(14))
    log = read_log({"t": cells[::-1]}, [], "t")
    assert not log.dated and set(np.diff(log.time)) == {21_600}


def test_midnight_as_the_end_of_february():
    for cells in ("02/28 23:00,02/28 24:00,03/01 01:00", "02/29 23:00,02/29 24:00,03/01 01:00"):
        assert np.diff(times_of({"t": cells.split(",")}, "t")).tolist() == [3600, 3600]
    with pytest.raises(LogError, match=r"row 1.*'1/31 10:01'"):
        read_log({"t": ["2024-01-31 10:00", "1/31 10:01"]}, [], "t")


@pytest.mark.parametrize("pattern", ["%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M"])
def test_even_steps_over_midnight_settle_the_order(pattern):
    stamps = moments(datetime(2025, 3, 4, 22, 30, tzinfo=UTC))
    log = read_log({"t": [one.strftime(pattern) for one in stamps]}, [], "t")
    assert log.time.tolist() == [one.timestamp() for one in stamps]
    for doubtful in (stamps[:3], stamps[::3]):  # one day; one row a day, or a month
        with pytest.raises(LogError, match="day or the month first"):
            read_log({"t": [one.strftime(pattern) for one in doubtful]}, [], "t")


@pytest.mark.parametrize(
    ("name", "zone", "hours"),
    [
        ("Date Time, GMT-04:00", None, 4),
        ("Date Time, GMT-04:00", "Asia/Tokyo", 4),
        ("time (UTC-3:30)", None, 3.5),
        ("Date-Time (EDT)", None, 4),
        ("Time [Europe/Berlin]", None, -2),
        ("Zeit (CET)", None, -1),
        ("Zeit (CET)", "Europe/Berlin", -2),
        ("time_utc", "Europe/Berlin", 0),
        ("time (Start/End)", "Europe/Berlin", -2),
    ],
)
def test_a_zone_in_the_header(name, zone, hours):
    cells = ["07/14/25 12:00:00 AM", "07/14/25 12:00:00 PM +00:00"]
    midnight = datetime(2025, 7, 14, tzinfo=UTC).timestamp()
    assert (times_of({name: cells}, name, timezone=zone) - midnight).tolist() == [
        hours * 3600,
        43_200,
    ]


def test_the_zone_in_a_header_changes_with_the_season(saved):
    winter = saved('#,"Date Time, GMT-05:00",y\n1,12/14/70 12:00:00 AM,1\n')
    assert read_log(winter, ["y"], "Date Time, GMT-04:00").time.item() % 86_400 == 5 * 3600
    with pytest.raises(LogError, match="no column"):
        read_log({"Date Time": ["1970-01-01"]}, [], "Date Time, GMT-04:00")


@pytest.mark.parametrize(
    ("unit", "seconds", "dated"),
    [
        ("days since 1970-01-02", 86_400 + 43_200, True),
        ("hours since 1970-1-1 0:0:0 -6:00", 6.5 * 3600, True),
        ("milliseconds since 1970-01-01T00:00:01Z", 1.0005, True),
        ("days since 0001-01-01", 43_200, False),
        ("minutes since start", 30, False),
    ],
)
def test_a_unit_with_an_origin(saved, unit, seconds, dated):
    for text in (f"t ({unit}),y\n0.5,1\n", f"t,y\n{unit},V\n0.5,1\n"):
        log = read_log(saved(text), ["y"], text.partition(",")[0])
        assert (log.time.item(), log.dated) == (seconds, dated)


def test_durations_of_more_than_a_day(saved):
    hours = [23, 26, 800, 1500]
    text = pd.DataFrame({"t": pd.to_timedelta(hours, unit="h"), "y": hours}).to_csv(index=False)
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        (sheet := book.add_worksheet()).write_row(0, 0, ["t", "y"])
        sheet.write_column(1, 0, np.divide(hours, 24), book.add_format({"num_format": "[h]:mm:ss"}))
        sheet.write_column(1, 1, hours)
    for content in (text, file.getvalue()):
        assert read_log(saved(content), ["y"], "t").time.tolist() == [3600 * one for one in hours]


def test_nanoseconds_of_a_duration_are_kept():
    index = pd.to_timedelta([0, 400, 800], unit="ns")
    for log in (pd.DataFrame({"y": [1, 2, 3]}, index=index), {"time": list(index)}):
        assert_allclose(read_log(log, [], "time").time, [0, 4e-7, 8e-7], rtol=1e-12)


def test_arrow_dates_with_a_zone_are_not_moved_again():
    arrow = pytest.importorskip("pyarrow")
    index = pd.date_range("2024-07-01 12:00", periods=1, tz="Europe/Berlin")
    frame = pd.DataFrame({"t": index}).convert_dtypes(dtype_backend="pyarrow")
    for log in (frame, {"t": arrow.array(index)}):
        options = ReadOptions(timezone="Europe/Berlin")
        assert read_log(log, [], "t", options).time.item() == 1_719_828_000
