"""Archives of several logs, and databases."""

import gzip
import io
import sqlite3
import tracemalloc
import zipfile
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log
from setmem.logs.formats import limits
from setmem.logs.joining import grouped
from setmem.logs.options import DETECT


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_the_logs_of_an_archive_count_one_by_one(saved, method):
    members = {"b/2.csv": "t,y\n0,2\n", "1.csv": "t,y\n0,1\n", "README": "x", "__MACOSX/a": "x"}
    path = saved(zipped(members, method), "days.zip")
    logs = grouped([path], DETECT)
    assert logs == [f"{path}/1.csv", f"{path}/b/2.csv"]
    assert [read_log(log, ["y"]).values.item() for log in logs] == [1, 2]
    assert grouped([path], ReadOptions(sheet="2.csv")) == [path]
    with pytest.raises(LogError, match=r"3\.csv: the zip archive has no such log, only 'b/2"):
        read_log(f"{path}/3.csv", ["y"])
    assert [one.name for one in path.parent.iterdir()] == ["days.zip"]


def test_the_logs_of_an_archive_may_be_split_by_signal(saved):
    (log,) = grouped([saved(zipped({"u.csv": "t,u\n0,1\n", "y.csv": "t,y\n0,2\n"}))], DETECT)
    assert read_log(log, ["u", "y"], "t").values.tolist() == [[1], [2]]


@pytest.mark.parametrize("name", ["a/../../b.csv", "/b.csv", "C:b.csv"])
def test_a_member_that_points_outside_is_named(saved, name):
    (log,) = grouped([saved(zipped({"a.csv": "y\n1\n", name: "y\n2\n"}))], DETECT)
    with pytest.raises(LogError, match=f"inside the archive, got '{name}'"):
        read_log(log, ["y"])


def test_the_limit_holds_for_all_members_together(saved, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_BYTES", 2**18)
    path = saved(zipped(dict.fromkeys("abc", b"y\n" + b"0\n" * 2**16)))
    assert read_log(path, ["y"], options=ReadOptions(sheet="a")).values.size == 2**16
    with pytest.raises(LogError, match="unpack to at most"):
        read_log(*grouped([path], DETECT), ["y"])


def test_a_member_that_understates_its_size_takes_no_memory(saved):
    data = zipped({"a.csv": bytes(2**24)}, zipfile.ZIP_BZIP2)
    path = saved(data.replace((2**24).to_bytes(4, "little"), (100).to_bytes(4, "little")))
    tracemalloc.start()
    with pytest.raises(LogError, match="CRC"):
        column_names(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


def database(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return path


ROWS = """
    create table "a ""b" (t, y, wide); create index by_value on "a ""b" (y, t);
    insert into "a ""b" values (0, 3, 'x'), (1, null, 'x'), (2, '1.5', 'x'), (3, 'Bad', 'x');
"""


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_a_database_is_read_in_its_order_and_left_as_it_was(tmp_path, saved, journal):
    path = database(tmp_path / "a?b #%.db", f"pragma journal_mode = {journal}; {ROWS}")
    before = path.read_bytes()
    assert_array_equal(read_log(path, ["y"], "t").values, [[3, np.nan, 1.5, np.nan]])
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before
    assert column_names(saved(gzip.compress(before))) == ["t", "y", "wide"]
    with pytest.raises(LogError, match=r"log\.csv.*malformed"):
        read_log(saved(before[:4200]), ["y"])


def test_a_database_that_is_being_written_gives_its_newest_rows(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "db")) as writer:
        writer.executescript(f"pragma journal_mode = wal; {ROWS}")
        assert read_log(path, ["y"]).values.size == 4


def test_the_table_of_a_database_is_the_one_with_the_columns(tmp_path):
    more = """
        create table other (t, u); insert into other values (0, 7);
        create view twice as select t, 2 * u as u from other;
        create view endless as with recursive c(u) as (select 1 union all select u from c)
            select u from c;
    """
    path = database(tmp_path / "db", ROWS + more)
    assert read_log(path, ["u"]).values.item() == 7
    assert read_log(path, ["u"], options=ReadOptions(sheet="twice")).values.item() == 14
    with pytest.raises(LogError, match=r"the tables .*'other' could each be the log.*--sheet"):
        column_names(path)
    with pytest.raises(LogError, match=r"table 'a \"b', row 0, column 'wide'"):
        read_log(path, ["wide"])
    with pytest.raises(LogError, match="table 'endless': cannot read"):
        column_names(path, ReadOptions(sheet="endless"))
