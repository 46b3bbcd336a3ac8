import os
import subprocess
import sys

import pytest

FOR_POLARS = "x,y\n" + "on,2\n" * 5000  # bare numbers are read without it
SCRIPT = """
import multiprocessing, sys
from setmem.errors import LogError
from setmem.logs import column_names, read_log

def read(column):
    try:
        return read_log(sys.argv[1], [column]).values.sum()
    except LogError as error:
        return str(error)

here = [read("y"), read("z"), column_names(sys.argv[1])]
with multiprocessing.get_context("fork").Pool(1) as pool:
    there = pool.map_async(read, "yz").get(120)
    there.append(pool.apply_async(column_names, sys.argv[1:]).get(120))
assert there == here and here[0] == 10_000, there
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_reads_as_its_parent_does(saved):
    subprocess.run([sys.executable, "-c", SCRIPT, saved(FOR_POLARS)], check=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("imported", ["", "import setmem"])
def test_a_worker_reads_and_writes_after_its_parent_used_polars(imported, tmp_path):
    script = f"""
import multiprocessing, polars
{imported}
def work():
    from setmem.logs import read_log, write_csv
    write_csv("out.csv", {{"a": read_log("in.csv", ["y"]).values[0], "b": [0.5] * 5000}})
polars.read_csv("in.csv")
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(work).get(60)
"""
    (tmp_path / "in.csv").write_text(FOR_POLARS)
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "out.csv").read_text() == "a,b\n" + "2.0,0.5\n" * 5000
