"""Readings of one name that some other column tells apart."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, frames, read_log
from setmem.logs.text import read_stream

INFLUX, LONG = ReadOptions(long="_field,_value"), ReadOptions(long="name,value")
ROOMS = ["temp{room=freezer}", "temp{room=hall}"]


def influx(*series, tag="room"):
    rows = (
        f",,{table},{start + row},{value + row},{field},air,{room}\n"
        for table, (field, room, start, value) in enumerate(series)
        for row in range(2)
    )
    return (
        f"#default,_result,,,,,,\n,result,table,_time,_value,_field,_measurement,{tag}\n"
        + "".join(rows)
    )


@pytest.mark.parametrize("later", [0, 2])
def test_the_tags_of_influx_make_series(saved, later):
    text = influx(("temp", "freezer", 0, -18), ("rh", "hall", 0, 50), ("temp", "hall", later, 21))
    assert column_names(saved(text), INFLUX) == ["_time", *ROOMS, "rh"]
    log = read_log(saved(text), [*ROOMS, "rh"], "_time", INFLUX)
    assert [row[np.isfinite(row)].tolist() for row in log.values] == [
        [-18, -17],
        [21, 22],
        [50, 51],
    ]
    assert log.values[1, later] == 21
    with pytest.raises(LogError, match=r"'temp' stands for several series.*temp{room=hall}"):
        read_log(saved(text), ["temp"], "_time", INFLUX)


def test_a_series_keeps_its_name_where_it_is_alone(saved):
    text = influx(("temp", "hall", 0, 21))
    for name in ("temp", ROOMS[1]):
        assert read_log(saved(text), [name], "_time", INFLUX).values.tolist() == [[21, 22]]
    (piece,) = read_stream(io.BytesIO(text.encode()), ROOMS[1:], "_time", INFLUX)
    assert piece.values.tolist() == [[21, 22]]
    with pytest.raises(LogError, match=r"no column 'temp{room=freezer}'"):
        read_log(saved(text), ROOMS[:1], "_time", INFLUX)


def test_a_later_table_may_have_other_tags(saved):
    text = influx(("temp", "hall", 0, 21)) + "\n" + influx(("load", "a", 0, 5), tag="host")
    log = read_log(saved(text), ["temp", "load"], "_time", INFLUX)
    assert log.values.tolist() == [[21, 22], [5, 6]]


ROWS = np.arange(24)


@pytest.mark.parametrize("batch", [5, 100])
@pytest.mark.parametrize(
    ("time", "second", "apart"),
    [
        (ROWS // 2, ROWS % 2, True),  # at the same times
        (ROWS, ROWS % 2, True),  # in turns
        (ROWS % 12 + ROWS / 100, ROWS // 12, True),  # one after the other, over the same hours
        (ROWS, ROWS // 12, False),  # a batch
        (-ROWS, ROWS // 12, False),
        (ROWS, ROWS % 12 == 5, False),  # a remark
    ],
)
def test_another_column_makes_series_by_the_run_of_time(time, second, apart, batch, monkeypatch):
    monkeypatch.setattr(frames, "PIECE_ROWS", batch)
    table = {"time": time, "name": ["temp"] * 24, "value": ROWS, "id": ROWS, "unit": ["C"] * 24}
    table["room"] = np.where(second, "hall", "freezer")
    assert column_names(table, LONG) == ["time", *(ROOMS if apart else ["temp"])]
    assert_array_equal(
        np.sort(read_log(table, ROOMS[1:], "time", LONG).values[0]), ROWS[second > 0]
    )
