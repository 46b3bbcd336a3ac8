"""Model and monitor files: any content gives a result or one of our own errors."""

import copy
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setmem
from setmem import ModelError, MonitorFileError, SetmemError
from setmem.monitoring.model.reading import read_model
from setmem.records.envelope import read_sealed, write_sealed

MODEL = """# débit
time = "t"
[signals]
"débit" = "a + b[-1]"
[limits.ra]
signal = "débit"
[faults]
leak = ["ra"]
"""
WHOLE = {
    "time": "t",
    "signals": {"s": {"expression": "a[-1]", "filter": {"numerator": [0.5, 0.5]}, "warmup": 1}},
    "relations": {"r": {"formula": "b ~ s + 1", "noise": 0.5}},
    "faults": {"f": ["r"]},
    "isolation": {"method": "exact", "gap": 4},
}
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["a", "s", "r", "t", "", "a[-1]", "b ~ a", -1, 0, 10**400]),
    st.text(max_size=6),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


def places(content, path=()):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(min(len(content), 2)):
            yield (*path, key)
            yield from places(content[key], (*path, key))


def mutated(content, data):
    *path, key = data.draw(st.sampled_from(list(places(content))))
    parent = changed = copy.deepcopy(content)
    for step in path:
        parent = parent[step]
    if data.draw(st.integers(0, 4)):
        parent[key] = data.draw(VALUES)
    else:
        del parent[key]
    return changed


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("readers")


@pytest.fixture(scope="module")
def log():
    a = np.random.default_rng(0).normal(size=120)
    return {"t": np.arange(120.0), "a": a, "b": np.convolve(a, [0, 0.5, 0.5])[:120]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_model_saved_on_windows_loads(encoding, tmp_path):
    (tmp_path / "model.toml").write_bytes(MODEL.replace("\n", "\r\n").encode(encoding))
    assert read_model(tmp_path / "model.toml").signals.names == ("a", "b", "débit")


def test_pasted_spaces_and_split_accents_change_nothing(tmp_path):
    text = MODEL.replace(' = "débit"', '\u00a0= "de\u0301bit"')
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    assert read_model(tmp_path / "model.toml").signals.names == ("a", "b", "débit")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[limits.ra]", "[limit.ra]", "unknown key 'limit': did you mean 'limits'"),
        ('"t"', "3", "time: expected a valid string, got 3"),
        ('"t"', "\u201ct\u201d", "line 2.*typographic quotes"),
        ("a + b[-1]", "a + ", "signals.débit.expression: character 5"),
        ('"a + b[-1]"', "3", "signals.débit: expected an expression in quotes or a table"),
        ('"a + b[-1]"', '{expression = "a", filter = {denominator = [1, -2]}}', "unstable"),
        ('["ra"]', '["rb"]', "faults.leak: unknown relation 'rb': expected one of ra"),
        ('["ra"]', '"ra"', "faults.leak: expected a list, got 'ra'"),
        ("signal =", "sign =", "limits.ra.signal: is missing\n  limits.ra.sign: unknown key"),
        ('[limits.ra]\nsignal = "débit"', "", "nothing to monitor"),
        ("[faults]", '[fences.ra]\nsignal = "a"\n[faults]', "got 'ra' twice"),
    ],
)
def test_a_mistake_in_a_model_is_named_with_file_and_place(old, new, message, tmp_path, quiet):
    (tmp_path / "model.toml").write_text(MODEL.replace(old, new), encoding="utf-8")
    with pytest.raises(ModelError, match=rf"model\.toml: .*{message}"):
        setmem.calibrate(tmp_path / "model.toml", quiet())


def test_a_section_stands_for_all_its_parts(build):
    limits = {name: {"signal": "a"} for name in ("tank.h1", "tank.h2", "tanker")}
    monitor = build(limits=limits, faults={"all": ["tank"], "one": ["tank.h2"]})
    assert monitor.faults == {"all": {"tank.h1", "tank.h2"}, "one": {"tank.h2"}}


@settings(max_examples=80)
@given(st.data())
def test_any_tables_give_a_monitor_or_our_error(log, data):
    with suppress(SetmemError):
        assert setmem.calibrate(mutated(WHOLE, data), log).residuals


@settings(max_examples=80)
@given(st.integers(0, len(MODEL)), st.binary(max_size=8))
def test_any_bytes_give_a_model_or_our_error(folder, place, junk):
    raw = MODEL.encode()
    (folder / "model.toml").write_bytes(raw[:place] + junk + raw[place + 1 :])
    with suppress(ModelError):
        assert read_model(folder / "model.toml").designs


def test_a_loaded_monitor_gives_identical_verdicts(rich, rough, tmp_path):
    rich.save(tmp_path / "first.json")
    loaded = setmem.load(tmp_path / "first.json")
    assert loaded.check(rough(0)) == rich.check(rough(0))
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()


def test_a_monitor_file_may_be_laid_out_and_encoded_afresh(rich, tmp_path):
    rich.save(path := tmp_path / "monitor.json")
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    written = path.read_bytes()
    path.write_text(text.replace("9.0", "9"), encoding="utf-16", newline="\r\n")
    setmem.load(path).save(path)
    assert path.read_bytes() == written


def test_minus_zero_may_lose_its_point(tmp_path):
    write_sealed(path := tmp_path / "state.json", "state", {"values": [-0.0, -0.05]})
    path.write_text(path.read_text().replace("-0.0,", "-0,"))
    assert read_sealed(path, "state") == {"values": [0, -0.05]}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:300], "is damaged: "),
        (lambda text: text.replace('"bound": 1.0', '"bound": 7.0'), "checksum does not match"),
        (lambda text: text.replace('"order": [', '"order": [7, '), "checksum does not match"),
        (lambda text: text.replace('"version": 3', '"version": 99'), "later release"),
        (lambda text: text.replace("setmem-monitor", "setmem-state"), "got the format"),
        (lambda text: "", "an empty file"),
        (lambda text: MODEL, "expected a monitor file"),
        (lambda text: "[" * 100_000, "expected a monitor file"),
        (lambda text: "[]", "names no format"),
    ],
)
def test_damage_is_named(rich, tmp_path, damage, message):
    rich.save(path := tmp_path / "monitor.json")
    path.write_text(damage(path.read_text()), encoding="utf-8")
    with pytest.raises(MonitorFileError, match=rf"monitor\.json: .*{message}"):
        setmem.load(path)


@pytest.fixture(scope="module")
def content(log):
    return setmem.calibrate(WHOLE, log).calibrated.content()


@settings(max_examples=120)
@given(st.data())
def test_any_content_under_a_right_checksum_runs_or_is_refused(content, log, folder, data):
    write_sealed(folder / "monitor.json", "monitor", mutated(content, data))
    with suppress(SetmemError):
        assert setmem.load(folder / "monitor.json").check(log).samples == 120


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.binary(max_size=3))
def test_a_changed_byte_is_refused_or_changes_nothing(rich, folder, place, junk):
    rich.save(path := folder / "bytes.json")
    raw = path.read_bytes()
    path.write_bytes(raw[: place % len(raw)] + junk + raw[place % len(raw) + 1 :])
    with suppress(MonitorFileError):
        assert setmem.load(path).calibrated.content() == rich.calibrated.content()


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("ток", "cp1251"), ("průtok", "cp1250"), ("ciśnienie", "cp1250"), ("ροή", "cp1253"),
        ("sıcaklık", "cp1254"), ("温度", "gb18030"), ("Höhe", "cp1252"),  # noqa: RUF001
    ],
)  # fmt: skip
def test_the_logs_names_settle_a_model_files_code_page(name, page, tmp_path):
    (model := tmp_path / "model.toml").write_text(f'[relations.r]\nformula = "{name} ~ 1"', page)
    log = {name: np.sin(np.arange(99.0))}
    monitor = setmem.calibrate(model, log)
    assert (monitor.columns, monitor.warnings) == ((name,), ())
    model.write_text(f'[relations."{name}"]\nformula = "y ~ 1"', page)
    assert "save it as UTF-8" in setmem.calibrate(model, {"y": log[name]}).warnings[0]
