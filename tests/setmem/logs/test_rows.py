from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from setmem.errors import LogError
from setmem.logs.rows import RowReader


def test_names_may_change_their_spelling_between_samples():
    reader = RowReader(["u", "y"], "time")
    assert reader.read({"y": 2.0, "u": 1.0, "time": 0.5}) == (0.5, [1, 2])
    assert reader.read({"Y ": np.float32(2), "U": True}) == (None, [1, 2])
    assert reader.read({"y": "2", "u": 1, "Time": 3}) == (3, [1, 2])
    assert reader.read(pd.Series({"y": 2, "u": 1, "time": 4})) == (4, [1, 2])


@pytest.mark.parametrize("gap", [None, np.nan, np.inf, "", "NA", pd.NA, pd.NaT, 10**400])
def test_gaps(gap):
    time, values = RowReader(["y"], "t").read({"y": gap, "t": gap})
    assert np.isnan([time, *values]).all()


@pytest.mark.parametrize("make", [datetime.fromisoformat, pd.Timestamp, np.datetime64, str])
def test_dates(make):
    reader = RowReader([], "t")
    assert reader.read({"t": make("1970-01-02T00:00:00.5")}) == (86_400.5, [])
    assert reader.dated


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"y1": 1}, "no column 'y'; nearest: 'y1'"),
        ({"y": "high"}, "column 'y': expected a number"),
        ({"y": [1, 2]}, "expected a number"),
        ({"y": 1, "t": "01/02/2024"}, "day or the month"),
        ({"y": 1, "t": "noon"}, "column 't'"),
        ([1, 2], "expected a mapping"),
    ],
)
def test_bad_samples(sample, message):
    with pytest.raises(LogError, match=message):
        RowReader(["y"], "t").read(sample)
