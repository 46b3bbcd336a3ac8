import io
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log, read_pieces, write_csv
from setmem.logs.sources import source_name

DATES = [datetime(2024, 1, 31, 10, 0, second, 250_000) for second in range(3)]
SECONDS = [moment.replace(tzinfo=UTC).timestamp() for moment in DATES]
TABLE = {"time": DATES, "y": [1.2345e-13, None, 2.5], "on": [True, False, True]}
VALUES = [[1, 0, 1], [1.2345e-13, np.nan, 2.5]]


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    return file.getvalue()


def parquet():
    pl.DataFrame(TABLE).write_parquet(file := io.BytesIO())
    return file.getvalue()


def matlab(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


SHEET = [[], ["Rig 4"], list(TABLE), ["", "m", ""], *zip(*TABLE.values(), strict=True)]
SOURCES = {
    "lists": lambda: TABLE,
    "arrays": lambda: {
        "time": np.array(DATES, "M8[ns]"),
        "y": np.ma.array([1.2345e-13, 7, 2.5], mask=[0, 1, 0]),
        "on": np.array([[1], [0], [1]]),
    },
    "pandas": lambda: pd.DataFrame(TABLE),
    "nullable": lambda: pd.DataFrame(TABLE).convert_dtypes(),
    "objects": lambda: pd.DataFrame(TABLE).astype(object),
    "named index": lambda: pd.DataFrame(TABLE).set_index("time"),
    "zoned index": lambda: (
        pd.DataFrame(TABLE)
        .set_index("time")
        .rename_axis(None)
        .tz_localize(UTC)
        .tz_convert("+02:00")
    ),
    "polars": lambda: pl.DataFrame(TABLE),
    "lazy": lambda: pl.LazyFrame(TABLE),
    "parquet": parquet,
    "workbook": lambda: workbook(notes=[["Read me"]], run=SHEET),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_source_gives_the_same_log(saved, kind):
    source = SOURCES[kind]()
    source = saved(source, "log[1].dat") if isinstance(source, bytes) else source
    log = read_log(source, ["ON", "y"], "time")
    assert_array_equal(log.values, VALUES)
    assert_array_equal(log.time, SECONDS)
    assert log.dated
    assert column_names(source) == list(TABLE)


def test_pieces_are_bounded_and_writing_is_exact(tmp_path):
    rng = np.random.default_rng(0)
    y = rng.normal(size=70_000) * 10.0 ** rng.integers(-300, 300, 70_000)
    y[[5, -1]] = np.nan
    columns = {"t": np.arange(len(y)), 'a "b", c': y}
    write_csv(tmp_path / "log.csv", columns)
    for source in (columns, tmp_path / "log.csv"):
        pieces = list(read_pieces(source, list(columns), "t"))
        assert len(pieces) > 1 and max(len(piece.time) for piece in pieces) <= 65_536
        assert_array_equal(np.hstack([piece.values for piece in pieces]), list(columns.values()))
    with pytest.raises(LogError, match="one length"):
        write_csv(tmp_path / "other.csv", {"a": [1], "b": [1, 2]})
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_sheets(saved):
    path = saved(workbook(one=[["y"], [1]], two=[[], ["y"], [2], ["x"]]))
    with pytest.raises(LogError, match=r"'one', 'two'.*--sheet"):
        read_log(path, ["y"])
    assert read_log(path, ["y"], options=ReadOptions(sheet="1")).values.item() == 1
    with pytest.raises(LogError, match="sheet 'two', line 4, column 'y'"):
        read_log(path, ["y"], options=ReadOptions(sheet="Two"))
    with pytest.raises(LogError, match="--sheet: expected one of"):
        read_log(path, ["y"], options=ReadOptions(sheet="three"))


def test_numbers_that_a_sheet_holds_as_text(saved):
    path = saved(workbook(run=[["a", "b", "c"], ["1.000", 1.234, "2,5"]]))
    assert_array_equal(read_log(path, ["a", "b", "c"]).values.flat, [1000, 1.234, 2.5])
    with pytest.raises(LogError, match="--decimal"):
        read_log(path, ["a", "b"])
    assert read_log(path, ["a"], options=ReadOptions(decimal=".")).values.item() == 1


def test_matlab_vectors_structures_and_matrices(saved):
    variables = {"t": [0, 1, 2], "run": {"y": [[4], [5], [6]]}, "m": np.eye(3, 2), "gain": 2}
    path = saved(matlab(variables))
    assert column_names(path) == ["t", "run.y", "m(:,1)", "m(:,2)", "gain"]
    assert_array_equal(read_log(path, ["run.y", "m(:,2)"], "t").values, [[4, 5, 6], [0, 1, 0]])
    assert read_log(saved(matlab({"y": 3.0}, format="4"), "old.mat"), ["y"]).values.item() == 3
    with pytest.raises(LogError, match=r"MATLAB 7\.3"):
        read_log(saved(b"MATLAB 7.3 MAT-file"), ["y"])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"u": [1], "y": [1, 2]}, "column 'y': expected 1 rows"),
        ({"u": [], "y": []}, "no data rows"),
        ({"u": [1, 2], "y": [1, "x"]}, "row 1, column 'y'.*'x'"),
        ({"u": [1], "y": 1}, "one value for each row"),
        ({"u": [1, 2], "y": np.eye(2)}, "shape"),
        ({"u": [1], "y": np.array([1j])}, "real numbers"),
        ({"u": [1], "y": np.array(["2024-01-01"], "M8[D]")}, "expected a number"),
        ({"u": [1], "Y": [1], "y ": [1]}, "ambiguous"),
        (pl.DataFrame({"u": [1], "y": [[1]]}), "one number for each row"),
        (np.eye(2), "expected a path"),
    ],
)
def test_bad_tables(source, message):
    with pytest.raises(LogError, match=f"log 1.*{message}"):
        read_log(source, ["u", "y"])


def test_exact_names_come_first():
    assert read_log({"t": [1], "T": [2]}, ["T"], "t").values.item() == 2
    with pytest.raises(LogError, match="no column 'T'"):
        read_log({"t": [1]}, ["T"], "t")
    assert (source_name("./a.csv", 3), source_name({}, 1)) == ("./a.csv", "log 2")


@pytest.mark.parametrize(("place", "patch"), [(176, b"\xee"), (150, b"")])
def test_a_damaged_matlab_file_does_not_end_the_process(saved, place, patch):
    data = matlab({"y": [1.0, 2.0]})  # byte 176 is the type of the numbers
    damaged = data[:place] + (patch and patch + data[place + 1 :])
    with pytest.raises(LogError, match="cannot read it as a MATLAB file"):
        read_log(saved(damaged), ["y"])


BINARY = [parquet(), workbook(run=SHEET)]


@given(st.sampled_from(range(len(BINARY))), st.integers(0, 6000), st.binary(max_size=4))
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path_factory, kind, place, patch):
    data = BINARY[kind]
    place %= len(data)
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data[:place] + patch + (data[place + len(patch) :] if patch else b""))
    try:
        assert len(read_log(path, ["y"]).values) == 1
    except LogError as error:
        assert str(error).startswith(str(path))


def test_libraries_are_imported_only_when_needed(saved):
    script = (
        "import sys, setmem.logs as logs; logs.read_log({'y': [1]}, ['y'])\n"
        "logs.read_log(sys.argv[1], ['y']); assert 'polars' not in sys.modules\n"
        "assert not {'pandas', 'scipy.io', 'fastexcel', 'charset_normalizer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, saved("y\n1\n")], check=True)


@pytest.mark.parametrize(
    ("file", "column", "rows", "first"),
    [
        ("tclab/step_50_run_1.csv", "Q1", 901, 50),
        ("tclab_two_heaters/data.txt", "Temperature 1 (degC)", 599, 20.83),
        ("cascaded_tanks/dataBenchmark.csv", "yVal", 1024, 4.9728),
        ("emps/DATA_EMPS.mat", "t", 24_841, 0),
    ],
)
def test_measured_logs(data, file, column, rows, first):
    (values,) = read_log(data / file, [column]).values
    assert (len(values), values[0]) == (rows, first) and np.isfinite(values).all()
