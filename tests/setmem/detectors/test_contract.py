"""What every kind of detector owes the engine. A new kind gets these tests by being listed here."""

import io
import json
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import setmem
from setmem.detectors.kinds import KINDS
from setmem.logs import read_log, write_csv
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.queue import DiagnosisPolicy
from setmem.monitoring.engine.state import EngineState
from setmem.monitoring.live.watching import Watcher

ROWS = 400
PLANT = {
    "inputs": ["u"],
    "outputs": ["y", "z"],
    "A": [["a", 0], [0.3, 0.6]],
    "B": [[0.3], [0]],
    "parameters": {"a": [0.699, 0.701]},
    "noise": {"y": 0.011, "z": 0.011},
    "delays": {"u": 2},
}
RELATIONS = {
    "scales": {"formula": "y ~ y[-1] + u[-3]", "scales": [1, 4], "stuck": 20},
    "mode": {"formula": "z ~ z[-1] + y[-1]", "when": "u > 0", "settle": 2},
    "filters": {
        "formula": "z ~ z[-1] + y[-1]",
        "prefilter": {"denominator": [1, -0.6]},
        "lowpass": [0.8],
        "correlate": ["u"],
    },
    "drifting": {
        "formula": "y ~ y[-1] + u[-3]",
        "noise": 0.02,
        "prior": {"y[-1]": [0.6, 0.8], "u[-3]": 0.3},
        "drift": {"y[-1]": 1e-4},
    },
}
MODELS = {
    "relations": {"relations": RELATIONS, "systems": {"s": {"plant": PLANT}}},
    "held-out relations": {"relations": RELATIONS, "bounds": {}},
    "thresholds": {"thresholds": {"t": {"plant": PLANT}}},
    "estimators": {"estimators": {"e": {"plant": PLANT, "window": 10}}},
    "observers": {"observers": {"o": {"plant": PLANT}}},
    "constrained": {"observers": {"o": {"plant": PLANT, "method": "constrained"}}},
}
CASES = [(name, "inverse") for name in MODELS] + [
    ("relations", "zonotope"),
    ("relations", "direct"),
]
SEEDS = st.integers(0, 10**6)


def simulate(seed, rough=True):
    """A simulated log; if `rough`, with faults, empty cells, an outage and jumps in time."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1, 1, ROWS // 10), 10)
    y = lfilter([0, 0, 0, 0.3], [1, -0.7], u)
    z = lfilter([0, 0.3], [1, -0.6], y)
    noise = random.uniform(-0.01, 0.01, (2, ROWS))
    log = {"t": np.arange(ROWS * 1.0), "u": u, "y": y + noise[0], "z": z + noise[1]}
    if rough:
        for name, start in zip("yzy", random.integers(50, ROWS, 3), strict=True):
            log[name][start : start + random.integers(5, 40)] += random.choice([-1, 1])
        log["z"][(start := random.integers(ROWS)) : start + 20] = np.nan
        log["u"][random.integers(ROWS)] = log["y"][random.integers(ROWS)] = np.nan
        log["t"][random.integers(1, ROWS) :] += random.choice([3, 50])
    return log


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def case(request, tmp_path_factory):
    """A monitor, the same from its file, and a test."""
    name, test = request.param
    monitor = setmem.calibrate({"time": "t"} | MODELS[name], simulate(0, rough=False))
    monitor.save(path := tmp_path_factory.mktemp("contract") / "monitor.json")
    return monitor, setmem.load(path), test


def test_every_kind_is_under_contract():
    tables = {table for model in MODELS.values() for table in model}
    assert all(tables & set(kind.tables) for kind in KINDS.values())


def answers(monitor, test, log, cuts, restoring):
    """All that the engine says; if `restoring`, by a new one from the saved state at each cut."""
    whole, engine = read_log(log, monitor.columns, "t"), None
    traces, found, due = [], [], []
    for start, stop in pairwise([0, *sorted(cuts), ROWS]):
        if engine is None or restoring:
            state = engine and engine.state().model_dump_json()
            engine = Engine(monitor.calibrated, test, "log", DiagnosisPolicy(interim=True))
            if state:
                engine.restore(EngineState.model_validate_json(state))
        checked, findings = engine.feed(next(whole.cut(start, stop)))
        traces.append(np.vstack([*checked.trace[:3], *checked.states.values()]))
        found.append(findings)
        due += engine.take_diagnoses()
    found.append(engine.finish())
    lists = [[item for findings in found for item in findings[part]] for part in range(3)]
    rows = [(one.episode, one.stretch.block.tobytes(), one.stretch.lost) for one in due]
    return np.hstack(traces), lists, rows, list(engine.notices())


@settings(max_examples=8)
@given(seed=SEEDS, cuts=st.sets(st.integers(1, ROWS - 1), min_size=1), restoring=st.booleans())
def test_no_answer_depends_on_cuts_or_on_saving_and_restoring(case, seed, cuts, restoring):
    monitor, loaded, test = case
    expected, *rest = answers(monitor, test, simulate(seed), (), False)
    found, *other = answers(loaded, test, simulate(seed), cuts, restoring)
    np.testing.assert_array_equal(found, expected)
    assert other == rest


def test_a_run_can_be_saved_and_restored_at_every_row(case):
    monitor, _, test = case
    whole = read_log(simulate(1), monitor.columns, "t")
    plain, restored = (Engine(monitor.calibrated, test, "log") for _ in range(2))
    start, expected = plain.state(), plain.feed(whole)[0].trace
    for row in range(ROWS):
        state = restored.state()
        restored.restore(start)
        restored.restore(state)
        found = restored.feed(next(whole.cut(row, row + 1)))[0].trace
        np.testing.assert_array_equal(found.value[:, 0], expected.value[:, row])
    assert (expected.status == 2).any()


@settings(max_examples=4)
@given(seed=SEEDS, cut=st.integers(5, ROWS - 5))
def test_check_watch_and_step_agree(case, tmp_path_factory, seed, cut):
    (monitor, _, test), log = case, simulate(seed)
    result = monitor.check(log, test)
    events = {(event.row, event.relation): event for event in result.events}
    lost = sorted((outage.signal, outage.row) for outage in result.outages)
    assert events

    monitor.reset(test)
    verdicts = [monitor.step({name: log[name][k] for name in log}) for k in range(ROWS)]
    stepped = [*(event for verdict in verdicts for event in verdict.events), *monitor.finish()]
    notices = [one for verdict in verdicts for one in verdict.notices if one.kind == "lost"]
    assert [not verdict.consistent for verdict in verdicts] == result.alarms.tolist()
    assert {(event.row, event.relation): event for event in stepped} == events
    assert sorted((signal, one.row) for one in notices for signal in one.signals) == lost
    assert sum(len(verdict.unchecked) for verdict in verdicts) == sum(result.unchecked.values())

    lines, state = [], tmp_path_factory.mktemp("watch") / "state"
    sink = SimpleNamespace(tell=lines.append, warn=str)
    for rows in (slice(cut), slice(cut - 3, None)):
        write_csv(stream := io.BytesIO(), {name: column[rows] for name, column in log.items()})
        watcher = Watcher(monitor.calibrated, test, sink, state, diagnoses=False, notices=True)
        watcher.watch(SimpleNamespace(read=stopping(stream, rows.stop)), setmem.ReadOptions(), Stop)
    told = {(x["row"], x["relation"]): x for x in lines if "relation" in x}
    last = {x["episode"]: x["deviations"] for x in lines if "relation" in x}
    assert list(last.values()) == [one.to_dict()["deviations"] for one in result.episodes]
    expected = {key: event.to_dict() for key, event in events.items()}
    told = {key: {field: x[field] for field in expected[key]} for key, x in told.items()}
    assert json.dumps(list(told.values())) == json.dumps(list(expected.values()))
    assert sorted((s, x["row"]) for x in lines if x["type"] == "lost" for s in x["signals"]) == lost


class Stop(BaseException):
    pass


def stopping(stream, stops):
    chunks = [stream.getvalue()]

    def read(_):
        if stops and not chunks:
            raise Stop
        return chunks.pop() if chunks else b""

    return read
