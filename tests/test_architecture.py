"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

from setmem.detectors import kinds

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["zonotopes", "parity", "setmem", "benchmarks"]
KINDS = tuple(f"setmem.detectors.{name}" for name in kinds.KINDS)
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imported(path):
    """Every name that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


NAMES = {module: set(imported(path)) for module, path in FILES.items()}
IMPORTS = {
    module: {name if name in FILES else name.rpartition(".")[0] for name in names} & FILES.keys()
    for module, names in NAMES.items()
}


def test_there_is_no_import_cycle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(FILES)


def test_no_package_imports_a_later_one():
    def layer(module):
        return LAYERS.index(module.partition(".")[0])

    assert [(a, b) for a, used in IMPORTS.items() for b in used if layer(b) > layer(a)] == []


def test_the_monitor_knows_no_kind_of_detector():
    general = ("setmem.monitoring", "setmem.report", "setmem.cli", "setmem.isolation")
    pairs = [(a, b) for a, used in IMPORTS.items() for b in used if a.startswith(general)]
    assert pairs
    assert [(a, b) for a, b in pairs if b.startswith(KINDS)] == []


def test_linear_programs_go_through_one_layer():
    users = {
        module
        for module, names in NAMES.items()
        if any("highspy" in name or "linprog" in name for name in names)
    }
    assert {user for user in users if not user.startswith("benchmarks")} == {"zonotopes.lp.program"}


def test_every_kind_has_the_same_rooms():
    rooms = {"table", "calibration", "stored", "detector", "run", "kernel", "mathematics"}
    for kind in KINDS:
        assert {name.split(".")[3] for name in FILES if name.startswith(f"{kind}.")} == rooms


def test_no_kind_imports_another():
    for kind in KINDS:
        used = {name for module in FILES if module.startswith(kind) for name in IMPORTS[module]}
        assert {name.startswith(kind) for name in used if name.startswith(KINDS)} == {True}


def test_every_import_of_our_own_leads_to_a_file():
    own = {name for names in NAMES.values() for name in names if name.split(".")[0] in LAYERS}
    assert [name for name in own if not {name, name.rpartition(".")[0]} & FILES.keys()] == []
