import os
import subprocess
import sys

import pytest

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
    subprocess.run([sys.executable, "-c", SCRIPT, saved("x,y\n" + "1,2\n" * 5000)], check=True)
