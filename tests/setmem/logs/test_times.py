from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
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
