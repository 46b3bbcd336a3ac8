"""Imports run one way, as the tables of docs/architecture.md say."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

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


TABLES = {
    package: re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in rows.splitlines()))
    for package, rows in re.findall(
        r"^\| (?:Package|In `([\w.]+)`) \| Job \|\n((?:\|.*\n)+)",
        (ROOT / "docs" / "architecture.md").read_text(),
        re.MULTILINE,
    )
}


@pytest.mark.parametrize(
    "package", ["", "setmem", "setmem.logs", "setmem.detectors", "setmem.monitoring"]
)
def test_each_table_names_every_part_and_none_imports_a_later_one(package):
    prefix, order = f"{package}.".lstrip("."), TABLES[package]
    parts = {m: m.removeprefix(prefix).split(".")[0] for m in FILES if m.startswith(prefix)}
    parts = {module: part for module, part in parts.items() if part != "__main__"}
    assert sorted(order) == sorted(set(parts.values()))
    place = {module: order.index(part) for module, part in parts.items()}
    assert [(a, b) for a in place for b in IMPORTS[a] if place.get(b, 0) > place[a]] == []


def test_only_lists_of_names_and_readers_of_formats_import_by_name():
    users = {module for module, names in NAMES.items() if "importlib.import_module" in names}
    lists = {"setmem", "setmem.moved", "setmem.detectors.kinds", "setmem.plants"}
    assert {
        user for user in users if user.startswith("setmem") and ".formats." not in user
    } <= lists


def test_the_engine_reads_no_file_and_no_clock_and_prints_nothing():
    engine = [module for module in FILES if module.startswith("setmem.monitoring.engine")]
    outside = (
        "os.",
        "sys.",
        "time.",
        "pathlib.",
        "setmem.records.files",
        "setmem.records.envelope",
    )
    assert [name for one in engine for name in NAMES[one] if f"{name}.".startswith(outside)] == []
    assert not re.search(r"\b(print|open)\(", "".join(FILES[one].read_text() for one in engine))


@pytest.mark.parametrize("old", ["thresholds", "estimators", "observers", "relations.detector"])
def test_a_released_import_path_leads_to_the_same_module(old):
    assert import_module(f"setmem.{old}") is import_module(f"setmem.detectors.{old}")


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
        assert {name.split(".")[3] for name in FILES if name.startswith(f"{kind}.")} - {
            "upkeep"
        } == rooms


def test_no_kind_imports_another():
    for kind in KINDS:
        used = {name for module in FILES if module.startswith(kind) for name in IMPORTS[module]}
        assert {name.startswith(kind) for name in used if name.startswith(KINDS)} == {True}


def test_every_import_of_our_own_leads_to_a_file():
    own = {name for names in NAMES.values() for name in names if name.split(".")[0] in LAYERS}
    assert [name for name in own if not {name, name.rpartition(".")[0]} & FILES.keys()] == []
