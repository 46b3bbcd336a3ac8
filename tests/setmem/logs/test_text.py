import gzip
import io
import os
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log, read_pieces
from setmem.logs.dialects.delimited import DelimitedRows
from setmem.logs.dialects.lines import MAX_LINE_BYTES
from setmem.logs.pieces import BadLine
from setmem.logs.text import read_stream

NAN = np.nan
ROWS = "0,1000,20.25\n1,1001,-0.5\n2,1002,1234.5\n"
CLEAN = "time,u,y\n" + ROWS
VALUES = [[20.25, -0.5, 1234.5], [1000, 1001, 1002]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

DIALECTS = {
    "clean": CLEAN,
    "mark": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Prüfstand 20 °C\n" + CLEAN).encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last ending": CLEAN[:-1],
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace(";100", ";1.00"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted commas": 'time,u,y\n0,1000,"20,25"\n1,1001,"-0,5"\n2,1002,"1234,5"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "padded quotes": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "trailing": CLEAN.replace("\n", ",\n"),
    "trailing in rows": "time,u,y\n" + ROWS.replace("\n", ",\n"),
    "declared": "sep=;\n" + GERMAN,
    "title": "Rig 4: time u y\nRate,100\nDate,2024-01-31\n\n" + CLEAN,
    "comments": "# time u y\n" + CLEAN.replace("\n1,", "\n# paused, twice, here\n1,"),
    "header as comment": "# " + CLEAN.replace(",", " "),
    "units": "time,u,y\ns,%,°C\n" + ROWS,
    "no units": "time,u,y\n,-,-\n" + ROWS,
    "groups": ",in,out\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "bare separators": CLEAN + ",,\n,,\n",
    "names": " TIME ,U, Y\n" + ROWS,
    "totals": CLEAN + "Total,3003,1254.25\n",
    "notes": 'time,u,y,note\n0,1000,20.25,"a, b"\n1,1001,-0.5\n2,1002,1234.5,5" pipe\n',
    "json": '{"time":0,"u":1000,"y":20.25}\n{"y":-0.5,"time":1,"U":1001}\n\n'
    '{"time":2,"u":"1002","y":1234.5,"more":[]}\n',
}


class Trickle:
    """A stream that hands over `size` bytes at a time."""

    def __init__(self, data, size):
        self.source, self.size = io.BytesIO(data), size

    def read(self, _):
        return self.source.read(self.size)


def joined(items):
    return np.hstack([item.values for item in items if not isinstance(item, BadLine)])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_clean_result(saved, dialect):
    path = saved(DIALECTS[dialect])
    log = read_log(path, ["y", "u"], "time")
    assert_array_equal(log.values, VALUES)
    assert_array_equal(log.time, [0, 1, 2])
    assert log.values.flags.c_contiguous and not log.dated
    assert [name.lower() for name in column_names(path)][:3] == ["time", "u", "y"]
    for size in (1, 1000):
        stream = Trickle(path.read_bytes(), size)
        assert_array_equal(joined(read_stream(stream, ["y", "u"], "time")), VALUES)


@pytest.mark.parametrize(
    ("name", "page"), [("T (°C)", "cp1252"), ("Темп", "cp1251"), ("温度", "cp932"), ("温度", "gbk")]
)
def test_the_code_page_is_the_one_that_gives_the_wanted_names(saved, name, page):
    path = saved(f"t,{name}\n0,1\n".encode(page))
    assert read_log(path, [name]).values.item() == 1
    assert column_names(path, ReadOptions(encoding=page)) == ["t", name]


def test_line_breaks_inside_quotes(saved):
    path = saved('"T\n(C)",note\n1,"a\n2,b"\n3,c\n')
    assert_array_equal(read_log(path, ["T (C)"]).values, [[1, 3]])
    with pytest.raises(LogError, match="line 6"):
        read_log(saved(path.read_text() + "x,d\n"), ["T (C)"])


def test_a_name_may_be_a_number(saved):
    assert_array_equal(read_log(saved("t,1,2\n0,1,2\n1,3,4\n"), ["1"]).values, [[1, 3]])


def test_gaps_and_truth_values(saved):
    cells = ["", "NaN", "-inf", "#N/A", "null", " NA ", "1e999", "TRUE", "false", "1D2"]
    log = read_log(saved("y,t\n" + "".join(f"{cell},1\n" for cell in cells)), ["y"])
    assert_array_equal(log.values, [[NAN] * 7 + [1, 0, 100]])


def test_an_empty_line_in_a_single_column_is_a_gap(saved):
    assert_array_equal(
        read_log(saved('y\n1\n\n2,5\n""\n3\n\n'), ["y"]).values, [[1, NAN, 2.5, NAN, 3]]
    )


def test_a_last_line_that_was_cut_short_is_a_gap(saved):
    assert_array_equal(read_log(saved(CLEAN + "3,10"), ["u"]).values, [[1000, 1001, 1002, NAN]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,u,y\n", "no data rows"),
        (ROWS, "no line of column names.*--header-line"),
        (bytes(range(256)), "binary"),
        ("time,u,y1\n" + ROWS, "line 1: no column 'y'; nearest: 'y1'"),
        ("Rig\n\ntime;u;y (m)\ns;V;m\n0;1;2\n", r"line 3: no column 'y'; nearest: 'y \(m\)'"),
        ("u,y,y\n" + ROWS, "'y' is ambiguous"),
        (
            CLEAN.replace("-0.5", "Oops").replace("\n", "\r\r\n"),
            "line 3, column 'y': .* got 'Oops'",
        ),
        ("u,y\n1x,2x\n1,2\n", "line 2, column 'u'"),
        (CLEAN.replace("time,u", "u,time").replace("\n1,", "\n####,"), "line 3, column 'u'"),
        (CLEAN.replace("20.25", "Oops"), "line 2, column 'y'"),
        (CLEAN.replace("-0.5", "\x1b[31m"), r"got '\\x1b"),
        (CLEAN.replace("1001,", ""), "line 3: expected 3 fields"),
        (CLEAN.replace(".", ","), "line 2: expected 3 fields.*decimal commas"),
        (CLEAN.replace("-0.5", '"-0.5'), "line 3: a quoted field is not closed"),
        ("u\ty\n1\t1,234\n", "line 2, column 'y': '1,234' .*--decimal"),
        ("u;y\n1;987\n2;1.234\n", "line 3, column 'y': '1.234' .*--decimal"),
        ("u;y\n1;0,5\n2;0,6\n3;0.5\n", "line 4.*--decimal"),
        pytest.param(CLEAN + "3,1," + "1" * MAX_LINE_BYTES, "line 5: .* at most", id="long"),
    ],
)
def test_errors_name_the_place_and_the_cause(saved, content, message):
    with pytest.raises(LogError, match=rf"log\.csv.*{message}"):
        read_log(saved(content), ["u", "y"])


def test_options_settle_what_is_ambiguous(saved):
    path = saved("u\ty\n1\t1,234\n")
    assert read_log(path, ["y"], options=ReadOptions(decimal=",")).values.item() == 1.234
    assert read_log(path, ["y"], options=ReadOptions(decimal="point")).values.item() == 1234
    path = saved("y:u\n1:2\n" * 400 + "u:y\n3:4\n")
    options = ReadOptions(separator=":", header_line=801)
    assert read_log(path, ["y"], options=options).values.item() == 4
    assert column_names(path, options) == ["u", "y"]


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "hex"},
        {"separator": "ab"},
        {"decimal": ";"},
        {"header_line": 0},
        {"time_format": "x"},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(LogError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)


def test_paths_are_plain_local_paths(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s3:").mkdir()
    for name in ("run[1]*.csv", "s3://log.csv"):
        saved(CLEAN, name)
        assert_array_equal(read_log(name, ["y", "u"]).values, VALUES)
    assert_array_equal(read_log(saved(gzip.compress(CLEAN.encode())), ["y", "u"]).values, VALUES)
    for name in ("absent.csv", ".", "a\0b"):
        with pytest.raises(LogError, match="cannot read"):
            read_log(name, ["y"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_text, args=[CLEAN], daemon=True).start()
    assert_array_equal(read_log(path, ["y", "u"]).values, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_memory_does_not_grow_with_the_rows(saved, encoding):
    def peak(rows):
        path = saved(("t,y,note\r\n" + f"1,2.5,{'x' * 100}\r\n" * rows).encode(encoding))
        tracemalloc.start()
        total = sum(piece.values.sum() for piece in read_pieces(path, ["y"]))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert total == 2.5 * rows
        return most

    assert peak(300_000) < 1.3 * peak(50_000)


@pytest.mark.parametrize(
    ("first", "last", "line"),
    [("u,y\r1,2\r", "3,4\r", 2), ('{"u":1,"y":2}\n', '{"u":3,"y":4}\n', 1)],
)
def test_a_stream_never_waits_and_outlives_bad_lines(first, last, line):
    bad = ["x\n", "1,2,3\n", '1,"2\n', '{"v":1}\n', "1" * 3 * MAX_LINE_BYTES + "\n"]
    arrived = [first.encode()]

    class Live:
        def read(self, _):
            return arrived.pop()  # fails if the reader asks for more than has been sent

    items = read_stream(Live(), ["y"], "u")
    assert next(items).values.item() == 2
    for number, text in enumerate(bad, line + 1):
        arrived.append(text.encode())
        report, gap = next(items), next(items)
        assert report.line == number and f"standard input, line {number}" in report.message
        assert np.isnan(gap.values.item()) and np.isnan(gap.time.item())
    arrived.append(last.encode())
    assert next(items).values.item() == 4


@pytest.mark.parametrize("start", [b"u,y1\n1,2\n", b"u\n1\n", b'{"u":1,"y1":2}\n'])
def test_a_stream_without_a_column_is_refused_at_its_first_row(start):
    stream = Trickle(start + b"\n" * 100, len(start))
    with pytest.raises(LogError, match="no column 'y'"):
        next(read_stream(stream, ["u", "y"]))
    assert stream.source.tell() == len(start)


TOKENS = [*'01,,;. \t\n\n\r"#-:{}\0é', "u", "y", "NA", "1,234", "01/02/2024 ", "10:00", "Total"]
SCRAPS = st.lists(st.sampled_from(TOKENS), max_size=30).map(lambda parts: "".join(parts).encode())
STARTS = [b"", b"u,y\n", b"u;y\n1;2\n", b"u y\n", b'{"u":1,"y":2}\n', b"\xff\xfe", b"\x1f\x8b"]


@settings(max_examples=300)
@given(st.sampled_from(STARTS), st.binary(max_size=60) | SCRAPS)
def test_any_bytes_give_a_result_or_our_error(tmp_path_factory, start, rest):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(start + rest)
    for read in (
        lambda: read_log(path, ["y"], "u"),
        lambda: column_names(path),
        lambda: list(read_stream(Trickle(start + rest, 7), ["y"], "u")),
    ):
        try:
            read()
        except LogError as error:
            assert str(error).startswith((str(path), "standard input"))
            assert "cannot read it as text" not in str(error) or start == b"\x1f\x8b"


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20), st.sampled_from(".,"))
def test_numbers_are_exact_on_the_regular_and_the_irregular_path(numbers, mark):
    for ending in ("\n", "\n\n"):
        rows = "".join(f"0{mark}5;{repr(number).replace('.', mark)}{ending}" for number in numbers)
        items = read_stream(io.BytesIO(f"u;y\n{rows}".encode()), ["y"])
        assert_array_equal(joined(items), [numbers])


def outcome(stream):
    items = list(read_stream(stream, ["y"], "u"))
    return joined(items).tobytes(), [item.line for item in items if isinstance(item, BadLine)]


@pytest.mark.parametrize(
    "cell",
    ["1.5x", "1 2", " 2 ", "-", "1e", "0x1", "1_0", '"3"', "true", "", "inf", "1.2.3", "+.5"],
)
def test_a_cell_reads_the_same_once_the_decimal_mark_is_known(cell):
    start = b"u,y\n0.5,0.5\n"
    data = start + f"1,{cell}\n".encode()
    assert outcome(Trickle(data, len(start))) == outcome(io.BytesIO(data))


@pytest.mark.parametrize("usual", ["0.30000000000000004", '"2"', "true"])
@pytest.mark.parametrize(
    "cell", ["7", '"x"', '"2.5"', "false", "null", "[1]", "{}", "NaN", "1,", "1}{", "1" * 30]
)
def test_json_reads_the_same_in_long_and_short_blocks(usual, cell):
    lines = [f'{{"u":{row},"y":{cell if row == 60 else usual}}}\n' for row in range(120)]
    data = "".join(lines).encode()
    assert outcome(io.BytesIO(data)) == outcome(Trickle(data, len(data) // 2))


NUMERALS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.sampled_from(["1.002", "987", "-9999", "007", "+1", "1.", ".5", "1e999", "-", "1e", ""]),
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(NUMERALS, min_size=3, max_size=4),
    st.sampled_from(",;\t |"),
    st.sampled_from([0, 45_000, 20240101, 1_700_000_000, 202401011200, 20240101120000000]),
    st.sampled_from([{}, {"decimal": ","}, {"missing": [-9999]}, {"time_format": "ymd"}]),
)
def test_a_short_log_of_bare_numbers_is_read_as_any_other(
    tmp_path_factory, cells, mark, start, options
):
    rows = [("time", "y", "u"), *((f"{start + k}", cell, "1") for k, cell in enumerate(cells))]
    path = tmp_path_factory.mktemp("bare") / "log.csv"
    path.write_text("".join(mark.join(row) + "\n" for row in rows))

    def outcome():
        try:
            log = read_log(path, ["y", "u"], "time", ReadOptions(**options))
        except LogError as error:
            return str(error)
        return log.values.tobytes(), log.time.tobytes(), log.dated, log.warnings

    quick = outcome()
    if mark == "," and not start and not options and "1e" not in cells:
        assert isinstance(quick, tuple)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DelimitedRows, "_bare_numbers", lambda *_: None)
        assert quick == outcome()
