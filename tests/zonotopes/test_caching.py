import shutil
import subprocess
import sys
from pathlib import Path

from zonotopes import caching

PROBE = "from setmem.outer import outer; print(outer(), len(outer.stats.cache_hits))"
KERNEL = "from zonotopes.compiled import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"


def test_a_change_in_another_file_reaches_a_cached_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for package in ("zonotopes", "setmem"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    for name in ("caching.py", "callees.py", "compiled.py"):
        shutil.copy(Path(caching.__file__).with_name(name), tmp_path / "zonotopes")
    folder = tmp_path / "setmem"
    (folder / "outer.py").write_text(
        KERNEL.format("from setmem.inner import inner", "outer", "inner()")
    )

    def run(factor, size):
        (folder / "sizes.py").write_text(f"SIZE = {size}\n")
        inner = KERNEL.format("from setmem.sizes import SIZE", "inner", f"{factor} * SIZE")
        (folder / "inner.py").write_text(inner)
        command = [sys.executable, "-B", "-c", PROBE]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [run(2, 1), run(2, 1), run(3, 1), run(3, 5)] == [
        ["2", "0"],
        ["2", "1"],
        ["3", "0"],
        ["15", "0"],
    ]
    assert len(list(folder.glob("__pycache__/*.nbi"))) == 1  # the old entries are gone


def test_every_file_with_a_kernel_is_in_the_fingerprint():
    root = Path(caching.__file__).parents[1]
    files = [
        path for name in ("setmem", "parity", "zonotopes") for path in (root / name).rglob("*.py")
    ]
    compiled = {path for path in files if "_kernel\ndef " in path.read_text()}
    assert {root / "setmem" / "detectors" / "interface.py", *compiled} <= set(
        caching.kernel_sources()
    )
