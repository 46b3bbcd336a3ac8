import subprocess
import sys

import pytest

from setmem.cli import compiling
from setmem.cli.running import run


def test_compiling_is_announced_once(capsys):
    import numba

    with compiling.announcing_compilation():
        assert not capsys.readouterr().err
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("compiling") == 1


@pytest.mark.slow
def test_nothing_is_left_to_compile_afterwards(tmp_path):
    assert run(["compile"]) == 0
    demo = [sys.executable, "-m", "setmem", "demo"]
    done = subprocess.run(demo, capture_output=True, text=True, cwd=tmp_path, check=True)
    assert "compiling" not in done.stderr


@pytest.mark.parametrize("code", ["raise OSError('disk full')", "raise SystemExit('disk full')"])
def test_a_failure_is_an_error(code, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_command", lambda job: [sys.executable, "-c", code])
    assert run(["compile"]) == 2
    assert "disk full" in capsys.readouterr().err
