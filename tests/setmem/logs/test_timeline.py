"""Readings, joins, grids, repeats and zones, against plain loops that say what they mean."""

import io
import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, read_log, read_pieces, write_csv
from setmem.logs.pieces import BadLine, whole
from setmem.logs.sources import contents
from setmem.logs.text import read_stream

GAP, LONG, BERLIN = np.nan, {"name": "tag", "value": "value"}, "Europe/Berlin"


def stream(text, columns, size=10**6, **options):
    source = io.BytesIO(text.encode())
    source.read1 = lambda _: source.read(size)
    items = list(read_stream(source, columns, "t", ReadOptions(**options)))
    bad = [item.line for item in items if isinstance(item, BadLine)]
    return whole([item for item in items if not isinstance(item, BadLine)]), bad


def as_long(readings):
    return "t,tag,value\n" + "".join(f"{t},{tag},{value}\n" for t, tag, value in readings)


def some_readings(seed):
    """Tags a and b with failed readings, and c, which is not wanted, at distinct times each."""
    random = np.random.default_rng(seed)
    found = [
        (time / 2, tag, "Bad" if random.random() < 0.1 else random.integers(99))
        for tag in "abc"
        for time in [0, *np.flatnonzero(random.random(60) < 0.3) + 1]
    ]
    return sorted(found, key=lambda reading: reading[0])


def last_value(readings, tag, moment, hold):
    known = [
        (t, value) for t, own, value in readings if own == tag and moment - hold <= t <= moment
    ]
    return GAP if not known or known[-1][1] == "Bad" else known[-1][1]


@settings(max_examples=15, deadline=None)
@given(
    st.integers(0, 10**6), st.sampled_from([None, 0.5, 2, 7]), st.sampled_from([None, 0, 3]),
    st.integers(8, 200),
)  # fmt: skip
def test_every_shape_gives_the_last_value_and_never_a_later_one(seed, step, hold, size):
    readings = some_readings(seed)
    options = {"resample": step, "hold": hold} if step else {}
    moments = sorted({t for t, tag, _ in readings if tag != "c"})
    moments = np.arange(0, readings[-1][0] + 0.1, step) if step else moments
    oldest = (np.inf if hold is None else hold) if step else 0
    expected = [[last_value(readings, tag, t, oldest) for t in moments] for tag in "ba"]

    def table(rows):
        return dict(zip(("t", "tag", "value"), map(list, zip(*rows, strict=True)), strict=True))

    def read(source, **more):
        return read_log(source, ["b", "a"], "t", ReadOptions(**options, **more))

    shuffled = [readings[i] for i in np.random.default_rng(seed).permutation(len(readings))]
    tables = [table([one for one in readings if one[1] == tag]) for tag in "abc"]
    logs = [
        stream(as_long(readings), ["b", "a"], size, long=LONG, **options)[0],
        *(read(table(rows), long=LONG) for rows in (readings, shuffled, readings[::-1] * 2)),
    ]
    if step:
        cells = (
            f"{t},{',' * 'abc'.index(tag)}{v}{',' * 'cba'.index(tag)}\n" for t, tag, v in readings
        )
        logs.append(stream("t,a,b,c\n" + "".join(cells), ["b", "a"], size, **options)[0])
        records = (f'{{"t":{t},"{tag}":"{value}"}}\n' for t, tag, value in readings)
        logs.append(stream("".join(records), ["b", "a"], size, **options)[0])
    else:
        logs.append(read([{"t": one["t"], one["tag"][0]: one["value"]} for one in tables]))
    for log in logs:
        assert_array_equal(log.values, expected)
        assert_array_equal(log.time, moments)
        assert log.held == bool(step)


def test_a_fine_grid_on_dates_loses_no_reading_to_rounding():
    stamps = np.datetime64("2024-01-31T10:00") + np.arange(3000) * np.timedelta64(10, "ms")
    log = read_log({"t": stamps, "y": np.arange(3000)}, ["y", "t"], "t", ReadOptions(resample=0.01))
    assert_array_equal(log.values, [np.arange(3000), log.time])


def test_the_grid_follows_scans_that_straddle_it_but_not_one_late_reading():
    scans = [(10 * k + late, tag, k) for k in range(9) for tag, late in (("a", 0), ("b", 0.1))]
    log = stream(as_long(scans), ["a", "b"], long=LONG, resample=10)[0]
    assert_allclose([*log.values, log.time], [range(9), range(9), 10 * np.arange(9) + 0.2])
    once = [(0, "a", 0), (0.1, "b", 0), (10, "a", 1), (10, "b", 1)]
    assert_array_equal(stream(as_long(once), ["b"], long=LONG, resample=10)[0].values, [[GAP, 1]])


def test_a_stream_gives_a_row_as_soon_as_it_has_every_signal():
    arrived = [b"t,tag,value\n0,a,1\n0,b,2\n"]
    live = type("Live", (), {"read": lambda *_: arrived.pop()})()
    first = next(read_stream(live, ["a", "b"], "t", ReadOptions(long=LONG)))
    assert first.values.tolist() == [[1], [2]]


def test_what_is_wrong_among_readings_is_said():
    text = as_long([(0, "a", 1), (0, "a", 5), (0, "b", 2), (1, "a", "x"), (1, "note", "x")])
    log, bad = stream(text + "1,b,3\n0,b,9\n,a,4\n2,count\n", ["a", "b"], long=LONG)
    assert_array_equal(log.values, [[1, GAP], [2, 3]])
    assert bad == [5]
    for words in ("another value at the same time, first 'a'", "after later", "without a time"):
        assert words in " ".join(log.warnings)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 3600], {"resample": 1e-6}, "at most 100,000,000 rows"),
        ([0, 1, 2e7], {"resample": 1}, "at most 10,000,000 rows of a grid between two readings"),
        ([1, 2], {"resample": 60}, "ends before the first row"),
        ([0, 1, 2, 1.5], {"resample": 1}, "row 3: time runs backwards"),
        ([0, 1], {"hold": 5}, "--hold: expected --resample"),
    ],
)
def test_grids_that_are_refused(times, options, message):
    with pytest.raises(LogError, match=message):
        next(read_pieces({"t": times, "y": times}, ["y"], "t", ReadOptions(**options)))


def test_a_long_silence_is_named_unless_a_hold_is_given():
    log = {"t": [0, 1, 500], "y": [1, 2, 3]}
    assert "--hold" in read_log(log, ["y"], "t", ReadOptions(resample=1)).warnings[0]
    assert not read_log(log, ["y"], "t", ReadOptions(resample=1, hold=9)).warnings


def test_an_absent_signal_is_named_with_its_neighbours(saved):
    with pytest.raises(LogError, match="no column 'flow2'; nearest: 'flow'"):
        read_log(saved(as_long([(0, "flow", 1)])), ["flow2"], "t", ReadOptions(long=LONG))


def test_readings_are_told_by_their_shape_whatever_the_columns_are_called():
    table = {"time": [0, 0, 1, 1], "what": ["a", "b", "a", "b"], "x": [1, 2, 3, 4]}
    assert "name=what,value=x" in contents(table, ReadOptions()).long_advice
    assert contents(table | {"time": [0, 1, 2, 3]}, ReadOptions()).long_advice is None


def test_a_signal_that_changes_its_spelling_is_named(saved):
    path = saved(as_long([(0, "flow", 1), (1, "FLOW", 2)]))
    assert "'FLOW'" in read_log(path, ["flow"], "t", ReadOptions(long=LONG)).warnings[0]


def test_a_signal_may_be_named_like_a_comment_or_a_sum(saved):
    path = saved("tag,t,value\n%IW0,0,1\n% paused\nTotal,0,2\n")
    log = read_log(path, ["%IW0", "Total"], "t", ReadOptions(long=LONG))
    assert log.values.tolist() == [[1], [2]]


def test_in_a_join_a_lone_value_goes_by_its_files_name(saved):
    files = [saved("Time,Value\n0,1\n1,2\n", "FI101.csv"), saved("t;value\n1;0,5\n", "LI102.csv")]
    assert_array_equal(read_log(files, ["LI102", "FI101"], "t").values, [[GAP, 0.5], [1, 2]])


def test_readings_in_the_order_of_time_take_flat_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("setmem.logs.dialects.lines.MAX_LINE_BYTES", 2**15)
    monkeypatch.setattr("setmem.logs.timeline.readings.PIECE_ROWS", 2**11)
    monkeypatch.setattr("setmem.logs.timeline.readings._SPOOLED_BYTES", 2**10)

    def peak(scans):
        files = [tmp_path / f"{part}.csv" for part in "ab"]
        for file in files:
            tags, times = [f"{file.stem}{i}" for i in range(5)], np.arange(scans).repeat(5)
            write_csv(file, {"tag": np.tile(tags, scans), "t": times, "value": times})
        tracemalloc.start()
        pieces = read_pieces(files, ["a0", "a1", "a2", "b0", "b4"], "t", ReadOptions(long=LONG))
        assert sum(piece.values.sum() for piece in pieces) == 5 * scans * (scans - 1) / 2
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(12_000) < 1.3 * peak(3_000)


@pytest.mark.parametrize("size", [4, 1000])
def test_only_rows_that_repeat_time_and_values_are_left_out(size):
    rows = ["0,1", "1,2", "1,2", "2,3", "1,2", "2,3", "3,4", "3,5", "4,6", "4,6"]
    log = stream("t,y\n" + "\n".join(rows) + "\n", ["y"], size)[0]
    assert log.values.tolist() == [[1, 2, 3, 4, 5, 6, 6]]  # 3,5 shows that the stamps are coarse
    assert "left out 3 rows" in log.warnings[0]


def autumn(minutes):
    start = datetime(2024, 10, 26, 22, tzinfo=UTC)
    moments = [start + timedelta(minutes=step) for step in range(0, 360, minutes)]
    local = [f"{moment.astimezone(ZoneInfo(BERLIN)):%F %T}" for moment in moments]
    return local, [moment.timestamp() for moment in moments]


@pytest.mark.parametrize("minutes", [7, 30, 60])
def test_the_hour_that_comes_twice(saved, minutes):
    local, seconds = autumn(minutes)
    rows = [(cell, tag, row) for row, cell in enumerate(local) for tag in "ab"]
    zoned, wide = ReadOptions(timezone=BERLIN), {"t": local, "a": list(range(len(local)))}
    by_tag = saved(as_long(sorted(rows, key=lambda row: row[1])))
    for log in (
        read_log(wide, ["a"], "t", zoned),
        read_log(wide | {"t": pd.to_datetime(local)}, ["a"], "t", zoned),
        read_log(wide | {"t": pd.to_datetime(seconds, unit="s", utc=True)}, ["a"], "t", zoned),
        read_log({name: cells[::-1] for name, cells in wide.items()}, ["a"], "t", zoned),
        read_log(by_tag, ["a", "b"], "t", ReadOptions(long=LONG, timezone=BERLIN)),
        stream(as_long(rows), ["a", "b"], 20, long=LONG, timezone=BERLIN)[0],
    ):
        assert_array_equal([log.time, log.values[0]], [seconds, wide["a"]])
    if minutes < 60:
        with pytest.raises(LogError, match=r"2024-10-27 02.*summer time.*--timezone"):
            read_log(by_tag, ["a", "b"], "t", ReadOptions(long=LONG))


def test_times_that_a_zone_does_not_have_or_leaves_open():
    zoned = ReadOptions(timezone=BERLIN)
    with pytest.raises(LogError, match="there is no 2024-03-31 02:30:00 in Europe/Berlin"):
        read_log({"t": ["2024-03-31 02:30"]}, [], "t", zoned)
    assert "comes twice" in read_log({"t": ["2024-10-27 02:30"]}, [], "t", zoned).warnings[0]
