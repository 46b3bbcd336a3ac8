"""Codes, words and marks of quality; and the seams and ends of a text."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log
from setmem.logs.rows import RowReader

GAP = np.nan


def test_declared_codes_in_any_spelling_and_precision(saved):
    options = ReadOptions(missing=["-9999.9", "Kaputt"])
    text = saved("y;z\nkaputt;KAPUTT\n-9999,90;1\n2,5;1\n")
    assert_array_equal(read_log(text, ["y"], options=options).values, [[GAP, GAP, 2.5]])
    single = {"y": np.float32([-9999.9, 1])}
    assert_array_equal(read_log(single, ["y"], options=options).values, [[GAP, 1]])
    reader = RowReader(["y"], options=options)
    assert_array_equal(
        [reader.read({"y": y})[1][0] for y in (-9999.9, "Kaputt", 1.0)], [GAP, GAP, 1]
    )
    with pytest.raises(LogError, match=r"'Kaputt'.*--missing"):
        read_log(saved("y\n1\nKaputt\n"), ["y"])


def test_a_state_among_measurements_is_named(saved):
    assert "'Off'" in read_log(saved("y\n20.5\nOff\n"), ["y"]).warnings[0]
    assert read_log(saved("No,open,y\n1,yes,2\n"), ["open", "No"]).values.tolist() == [[1], [1]]


@pytest.mark.parametrize(
    ("name", "marks", "options", "masked", "warning"),
    [
        ("y Quality", ["Good", "Bad_NoCommunication", "Good"], {}, True, "marks 1 row"),
        ("y.Quality", [192, 24, 216], {}, True, "marks 1 row"),
        ("y_valid", [True, False, True], {}, True, "marks 1 row"),
        ("Quality", ["good", "Uncertain", ""], {}, True, "marks 1 row"),
        ("Quality", ["good", "Uncertain", ""], {"valid": ""}, False, None),
        ("y_qc", [0, 2, 0], {}, False, "--valid"),
        ("y_qc", [0, 2, 0], {"valid": "{}_qc", "good": [0]}, True, None),
        ("y_questionable", [False, True, False], {}, True, "marks 1 row"),
        ("ok", [1, 0, 1], {"valid": "ok"}, True, None),
        ("status", ["ok", "bad", "ok"], {}, False, None),  # a label must not hide a fault
        ("y_status", [0, 1, 0], {}, False, None),
    ],
)
def test_marks_of_quality(name, marks, options, masked, warning):
    table, options = {"y": [1.0, 2.0, 3.0], name: marks}, ReadOptions(**options)
    log, reader = read_log(table, ["y"], options=options), RowReader(["y"], options=options)
    rows = [reader.read({key: table[key][row] for key in table})[1][0] for row in range(3)]
    assert_array_equal([log.values[0], rows], [[1, GAP if masked else 2, 3]] * 2)
    assert [warning in text for text in log.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("cells", "last", "warning"),
    [
        ("1.25 1.50 1.7", GAP, "was cut short"),
        ("1.5 1.25 1.7", 1.7, "may have been cut short"),
        ("1.5e-3 1.25e-3 1.7e", GAP, "was cut short"),
        ("1.5 1.25 1.75", 1.75, None),
    ],
)
def test_a_last_value_without_a_line_end(saved, cells, last, warning):
    log = read_log(saved("u,y\n" + "\n".join(f"0,{cell}" for cell in cells.split())), ["y"])
    assert_array_equal(log.values[0, -1], last)
    assert [warning in text for text in log.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("text", ['"y"\n"1.5"\n"2.', '{"y":1.5}\n{"y":2.'])
def test_a_last_line_that_was_left_open(saved, text):
    log = read_log(saved(text), ["y"])
    assert_array_equal(log.values, [[1.5, GAP]])
    assert "cut short" in log.warnings[0]


def test_a_date_and_a_time_among_spaces(saved):
    path = saved("Date Time y\n1970-01-02 00:00:01 1\n1970-01-02 00:00:02 2\n")
    assert read_log(path, ["y"], ["Date", "Time"]).time.tolist() == [86_401, 86_402]
    assert column_names(path) == ["Date Time", "y"]


def test_exports_end_to_end_may_change_their_columns(saved):
    first = "Station,4\nt,u,y\ns,V,V\n0,1,2\n"
    log = read_log(saved(first + "Station,5\nt,y,x,u\ns,V,V\n1,4,0,3\n"), ["u", "y"], "t")
    assert log.values.tolist() == [[1, 3], [2, 4]]
    with pytest.raises(LogError, match="line 5: the header changes: no column 'y'"):
        read_log(saved(first + "t,u,z\n1,3,4\n"), ["u", "y"], "t")


def test_given_names_yield_to_a_header_that_has_them(saved):
    options = ReadOptions(names=["u", "y"])
    for text in ("Rig 4\n1;2,5\n", "a,b\n1,2.5\n", "y,u\n2.5,1\n"):
        assert read_log(saved(text), ["u", "y"], options=options).values.tolist() == [[1], [2.5]]
    with pytest.raises(LogError, match="--names has 2 names"):
        read_log(saved("1,2,3\n"), ["u"], options=options)


def test_a_first_line_of_data_that_skips_data_is_named(saved):
    log = read_log(saved("u,y\n1,2\n3,4\n"), ["y"], options=ReadOptions(data_line=3))
    assert log.values.item() == 4 and "look like data" in log.warnings[0]


@pytest.mark.parametrize(
    "option",
    [
        {"missing": {"a": 1}}, {"names": []}, {"data_line": 0}, {"timezone": "Mars/Olympus"},
        {"timezone": "../x"}, {"long": {"name": "a"}}, {"long": "a,a"}, {"resample": 0},
        {"resample": np.nan}, {"hold": -1}, {"valid": 3}, {"forget": ["nothing"]},
    ],
)  # fmt: skip
def test_bad_options_are_named(option):
    with pytest.raises(LogError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)
