"""Codes, words and marks of quality; and the seams and ends of a text."""

import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log, write_csv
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


@pytest.mark.parametrize(
    ("name", "marks", "declared", "good"),
    [
        ("y quality", [192, 1, 2, 195], False, "1001"),  # OPC DA
        ("y quality", [216, 0, 64, 216], False, "1001"),
        ("y quality", ["0x00", "0xC0", "0x18", "0xC0"], False, "0101"),
        ("q", [0x400C0, 0x40000, 0x800C0, 0x20040], True, "1010"),  # OPC HDA
        ("y StatusCode", [0, 0x80310000, 0x40900000, 0x00960000], False, "1001"),  # OPC UA
        ("y quality", [0, 0x80310000 - 2**32, 0, 0x400], False, "1011"),
        ("q", ["0x00000000", "0x80310000", "0x00960000", "0x00000000"], True, "1011"),
        ("y StatusCode", [0, 0, 0, 0], True, "1111"),
        ("y StatusCode", [1, 0, 1, 1], True, "1011"),
        (
            "y status",
            ["Good (0x0)", "StatusCode(BadTimeout)", "0x80000000 [Bad]", "OK"],
            False,
            "1001",
        ),
        ("Status", ["{ok}", "{fault}", "{alarm,overridden}", "{down, stale}"], False, "1010"),
        ("q", ["{ok}", "{ }", "not ok", "StatusCode(Good)"], True, "1101"),
        ("y status", [0, 0xF0001234, 192, 7], False, "1111"),  # a drive's word of bits
    ],
)
def test_codes_of_quality_are_read_by_their_bits(name, marks, declared, good):
    options = ReadOptions(valid=name if declared else None)
    log = read_log({"y": np.ones(4), name: marks}, ["y"], options=options)
    assert "".join(str(int(one == 1)) for one in log.values[0]) == good


def test_a_status_counts_where_a_row_is_one_reading(saved):
    log = read_log(saved("t,Value (°F),Status\n0,1,Good\n1,0,Bad\n"), ["Value (°F)"])
    assert_array_equal(log.values, [[1, GAP]])


def test_runs_of_nul_bytes(saved):
    padded = read_log(saved("u,y" + "\0" * 2000 + "\r\n1,2\r\n"), ["y"])
    assert column_names(saved("u,y" + "\0" * 2000 + "\r\n1,2\r\n")) == ["u", "y"]
    assert padded.values.item() == 2 and not padded.warnings
    cut = read_log(saved("u,y\n1,2.25\n1,2.50\n1,2." + "\0" * 2**21), ["y"])
    assert_array_equal(cut.values, [[2.25, 2.5, GAP]])
    assert "ends in 2,097,152 NUL bytes" in " ".join(cut.warnings)


def test_settings_in_columns_above_a_wider_table(saved):
    settings = "".join(f"{key}   {value}   {value}\n" for key, value in ("ax", "b1", "c2", "d3"))
    path = saved(settings + "\ntime/s\tu\tv\ty\n" + "0.0\t1\t2\t3\n" * 5)
    assert column_names(path) == ["time/s", "u", "v", "y"]
    assert not read_log(path, ["y"]).warnings


@pytest.mark.parametrize("mark", ".,")
def test_labview_states_the_times_that_its_rows_lack(saved, mark):
    def segment(start, step="0.5"):
        return (
            f"X0\t{start}\t{start}\nDelta_X\t0.5\t{step}\n***End_of_Header***\nX_Value\tu\ty\n"
            + "\t1.5\t2.5\n" * 2
        )

    def log(*segments):
        text = "LabVIEW Measurement\nDecimal_Separator\t.\nX_Columns\tNo\n\n" + "\n".join(segments)
        return saved(text.replace(".", mark))

    assert read_log(log(segment(1), segment(7)), ["y"], "X_Value").time.tolist() == [1, 1.5, 7, 7.5]
    assert read_log(log(segment(0, 2)), ["y"]).values.tolist() == [[2.5, 2.5]]
    with pytest.raises(LogError, match="line 6: expected one Delta_X for all channels"):
        read_log(log(segment(0, 2)), ["y"], "X_Value")


@pytest.mark.parametrize("count", [3, 200])
def test_nested_values_go_by_their_path(saved, count):
    records = [
        {"t": t, "fields": {"u": t, "a.b": {"y": 2.5}}, "tags": {"host": "a"}} for t in range(count)
    ]
    frame, names = pl.DataFrame(records), ["t", "fields.u", "fields.a.b.y", "tags.host"]
    for log in (saved("".join(json.dumps(one) + "\n" for one in records)), frame, frame.lazy()):
        assert column_names(log) == names
        assert_array_equal(read_log(log, names[1:3], "t").values, [range(count), [2.5] * count])


def test_no_text_that_we_write_is_a_formula(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "'=x", "y"]
    write_csv(path := tmp_path / "log.csv", {name: [-1.5] for name in names})
    assert path.read_text() == "'=1+1,'+x,'-x,'@x,''=x,y\n" + ",".join(["-1.5"] * 6) + "\n"
    assert column_names(path) == names and read_log(path, names).values.size == 6
    write_csv(path, {"t": [0, 0], "tag": ["=A1+P", "y"], "value": ["-1", "2"]})
    assert path.read_text().splitlines()[1] == "0,'=A1+P,-1"
    assert read_log(path, ["=A1+P"], "t", ReadOptions(long="tag,value")).values.item() == -1
