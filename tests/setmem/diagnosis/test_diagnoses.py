"""What a user reads: the order, the words, the files, and the live stream."""

import gc
import io
import json
import pickle
import re
from types import SimpleNamespace

import numpy as np
import pytest

import setmem
from parity.affine import Affine
from setmem.cli.running import run
from setmem.diagnosis.spelling import range_text, rows_text
from setmem.logs import write_csv
from setmem.monitoring.engine.recording import Recorder
from setmem.monitoring.live.watching import Watcher
from zonotopes import SolverError


def test_without_faults_each_signal_and_coefficient_is_tried(lag):
    (diagnosis,) = lag.monitor(twin=True).diagnose(lag.log(1, z=0.1))
    assert [(one.fault, one.form) for one in diagnosis.hypotheses] == [("z", "offset")]
    assert set(diagnosis.excluded) == {"u", "y", "lag: y[-1]", "lag: u[-1]", "twin: y"}
    assert {one.form for one in diagnosis.rejected if one.fault == "z"} == {
        "gain",
        "drift",
        "stuck",
    }


def test_a_signature_stays_a_candidate_by_its_own_rule(lag, faults):
    monitor = lag.monitor({"leak": ["lag"], "other": ["twin"], **faults}, twin=True)
    (diagnosis,) = monitor.diagnose(lag.log(1, drive=0.2))
    assert [(h.fault, h.size is None) for h in diagnosis.hypotheses] == [
        ("drive", False),
        ("leak", True),
    ]
    assert "other" in diagnosis.excluded
    assert monitor.faults["sensor"] == {"lag", "twin"} and monitor.faults["drive"] == {"lag"}


def test_a_diagnosis_leaves_no_arrays_waiting_for_the_garbage_collector(lag):
    relations = {"lag": {"formula": "twice ~ twice[-1] + u[-1]", "noise": 0.02}}
    monitor = setmem.calibrate({"signals": {"twice": "2 * y"}, "relations": relations}, lag.log(0))
    gc.collect()
    gc.disable()
    try:
        assert monitor.diagnose(lag.log(1, y=0.3))[0].hypotheses[0].fault == "y"
        assert not [one for one in gc.get_objects() if type(one) is Affine]
    finally:
        gc.enable()


def test_a_frozen_sensor_and_a_limit_on_the_size(lag, faults):
    log = lag.log(1)
    log["y"][150:] = 0.25
    (found,) = lag.monitor(faults).diagnose(log)[0].hypotheses
    assert (found.fault, found.size, found.onset) == ("frozen", (0.25, 0.25), (150, 150))
    limited = lag.monitor({"low": {"offset": "y", "size": [-1, 0]}, "high": {"offset": "y"}})
    assert list(limited.diagnose(lag.log(1, y=0.3))[0].excluded) == ["low"]


def test_a_pair_is_tried_when_no_single_fault_fits(lag, faults):
    log = lag.log(1, onset=100, drive=0.2)
    log["y"][200:] += 0.2
    (diagnosis,) = lag.monitor(faults, memory=100).diagnose(log)
    found = {one.fault: one for one in diagnosis.pairs[0]}
    assert not diagnosis.hypotheses and "two do" in diagnosis.finding
    for name, onset in (("drive", 100), ("sensor", 200)):
        assert 0.17 < found[name].size[0] <= 0.2 <= found[name].size[1] < 0.23
        assert onset - 5 <= found[name].onset[0] <= onset <= found[name].onset[1]


def test_when_nothing_fits_it_says_so_and_ranks(lag, monitor):
    log = lag.log(1, drive=0.3)
    log["y"][150:] += np.random.default_rng(0).normal(0, 0.02, 150)
    (diagnosis,) = monitor.diagnose(log)
    assert not (diagnosis.hypotheses or diagnosis.pairs)
    assert diagnosis.finding.startswith(
        "No listed fault of these forms explains it. Closest: drive"
    )
    assert diagnosis.rejected[0].estimate == pytest.approx(0.3, abs=0.03)


def test_an_estimated_bound_or_an_uneven_clock_gives_evidence(lag, faults, monitor):
    log = lag.log(1, y=0.3)
    assert lag.monitor(faults, noise=None, lowpass=[0]).diagnose(log)[0].guarantee == "evidence"
    log["time"][200:] += 0.02 * np.arange(100)
    (diagnosis,) = monitor.diagnose(log)
    assert diagnosis.guarantee == "evidence" and diagnosis.hypotheses[0].fault == "sensor"


def test_check_diagnoses_ten_episodes_and_only_when_asked(lag, monkeypatch):
    monitor, log = lag.monitor({"spike": {"stuck": "y"}}), lag.log(1, rows=1300)
    log["y"][50::100] += 1
    every = monitor.diagnose(log)
    assert [one.row for one in every] == list(range(50, 1300, 100))
    assert list(pickle.loads(pickle.dumps(monitor.check(log))).diagnoses) == every[:10]

    def fail(*_):
        raise SolverError("no conclusion")

    monkeypatch.setattr("setmem.diagnosis.cutting.extents", fail)
    result = monitor.check(log)
    with pytest.raises(setmem.LogError, match="no conclusion"):
        result.to_dict()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"offset": "yy"}, "faults.f.offset: no relation reads a column 'yy': did you mean 'y'"),
        ({"offset": "y", "gain": "y"}, "faults.f: expected one form of .*, got offset and gain"),
        ({"ofset": "y"}, "faults.f.ofset: unknown key"),
        ({"gain": 3}, "faults.f.gain: expected a name in quotes"),
        ({"stuck": ["y", "u"]}, "stuck: expected one signal"),
        ({"drift": "y", "size": [1, 0]}, "size: expected .low, high. with low < high"),
        ({"drift": "y", "disturbs": ["lags"]}, "faults.f: unknown relation 'lags'"),
        ({"coefficient": {"lags": "1"}}, "coefficient: 'lags' is no relation with coefficients"),
        ({"coefficient": {"lag": "u"}}, r"coefficient.lag: 'u' is not one of its terms: .*u\[-1\]"),
        ({"parameter": "mass"}, "faults.f.parameter: unknown parameter 'mass'"),
        ("lag", "faults.f: expected a list, got 'lag': .* or give its form"),
    ],
)
def test_a_bad_form_is_refused_with_its_place(lag, fault, message):
    with pytest.raises(setmem.ModelError, match=message):
        lag.monitor({"f": fault})


def test_the_commands_and_the_report(lag, monitor, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monitor.save("m.json")
    write_csv("bad.csv", log := lag.log(1, drive=0.2))
    write_csv("good.csv", lag.log(1))

    def output(line, status):
        assert run(line.split()) == status
        return capsys.readouterr().out

    bad, good = map(json.loads, output("diagnose m.json bad.csv good.csv --json", 1).splitlines())
    assert bad["diagnoses"] == [one.to_dict() for one in monitor.diagnose(log)]
    assert good["diagnoses"] == [] and "nothing to diagnose" in output(
        "diagnose m.json good.csv", 0
    )
    assert re.search(
        r"sensor +offset +excluded", output("diagnose m.json bad.csv --report r.html", 1)
    )
    assert "rows since the first alarm" in (tmp_path / "r.html").read_text()
    assert "Candidates: drive, " in (text := output("check m.json bad.csv", 1))
    assert "Diagnosis (proof): drive: coefficient " in text
    assert "Diagnosis" not in output("check m.json bad.csv --no-diagnosis", 1)


def test_the_range_narrows_as_rows_arrive(lag, monitor):
    from setmem.monitoring.checking.jobs import Job, check_log

    job = Job(monitor.calibrated, "inverse", setmem.ReadOptions(), False, narrowing=True)
    found = check_log(job, lag.log(1, drive=0.2), "log").diagnoses[0].hypotheses[0]
    rows, lows, highs = np.array(found.narrowing).T
    assert (np.diff([rows, lows, -highs]) >= 0).all() and (lows[-1], highs[-1]) == found.size
    assert highs[1] - lows[1] > 5 * (highs[-1] - lows[-1])


def test_show_tells_from_what_size_faults_differ(lag):
    faults = {"sensor": {"offset": "y"}, "input": {"offset": "u"}, "bias": {"actuator_offset": "u"}}
    monitor = lag.monitor(faults)
    rows = {row[0]: row for row in monitor.describe()[-1].rows}
    assert rows["input"][3].startswith("not bias; sensor from ")
    size = float(re.search(r"input from ([\d.]+)", rows["sensor"][3])[1])
    assert float(rows["sensor"][2]) <= size
    assert "input" in monitor.diagnose(lag.log(1, y=2 * size))[0].excluded
    assert "input" not in monitor.diagnose(lag.log(1, y=size / 4))[0].excluded


class Stop(BaseException):
    pass


def watched(monitor, lines, stop=False, **keywords):
    chunks, told = [b"".join(lines[i : i + 37]) for i in range(0, len(lines), 37)], []

    def read(_):
        if stop and not chunks:
            raise Stop
        return chunks.pop(0) if chunks else b""

    watcher = Watcher(
        monitor.calibrated, "inverse", SimpleNamespace(tell=told.append, warn=str), **keywords
    )
    watcher.watch(SimpleNamespace(read=read), setmem.ReadOptions(), Stop)
    return [line["diagnosis"] for line in told if "diagnosis" in line]


def test_watch_ends_each_episode_with_the_same_diagnosis_also_when_resumed(
    lag, monitor, tmp_path, monkeypatch
):
    log = lag.log(1, rows=1500, onset=1100, end=1160, y=0.3)
    log["y"][1400:] = log["y"][1400]
    write_csv(buffer := io.BytesIO(), {name: np.delete(x, [20, 1120]) for name, x in log.items()})
    (tmp_path / "log.csv").write_bytes(buffer.getvalue())
    lines, state = buffer.getvalue().splitlines(keepends=True), tmp_path / "state.json"
    expected = [one.to_dict() for one in monitor.diagnose(tmp_path / "log.csv")]
    assert [one["hypotheses"][0]["fault"] for one in expected] == ["sensor", "frozen"]
    assert watched(monitor, lines) == expected
    assert watched(monitor, lines[:1130], stop=True, state=state) == []
    assert watched(monitor, lines, state=state) == expected
    assert watched(monitor, lines, diagnoses=False) == []
    monkeypatch.setattr("setmem.monitoring.live.diagnoses._SECONDS_AHEAD", 0.0)
    assert watched(monitor, lines) == []


def test_the_recorder_keeps_a_bounded_number_of_rows(monitor):
    recorder, kept = Recorder(monitor.calibrated), []
    for start in range(0, 50_000, 500):
        rows, kept = np.arange(start, start + 500), [start + 7] if start % 10_000 == 5000 else kept
        recorder.feed(np.array([rows, rows], dtype=float), rows, kept)
        assert sum(map(np.size, recorder.state().values())) < 3 * (
            recorder.before * 2 + recorder.after + 510
        )
    stretch = recorder.around(45_007, 0, 50_000)
    assert stretch.block[0].tolist() == list(
        range(45_007 - recorder.before, 45_007 + recorder.after)
    )
    assert recorder.around(35_007, 0, 50_000) is None


def test_ranges_are_spelled_rounded_outward():
    assert range_text("gain", (-0.030349, -0.029651)) == "-3.035 to -2.965 %"
    assert range_text("drift", (0.0123456, np.inf)) == "over 0.012 a row"
    assert range_text("offset", (-np.inf, -1.26)) == "under -1.2"
    assert range_text("offset", (0.0, 123.4)) == "0 to 130"
    assert rows_text([1, 2, 3, 7]) == "1-3, 7"


def test_a_switch_at_rest_is_not_taken_for_the_cause(lag):
    def switched(log):
        return log | {"on": 1.0 * (np.arange(300) >= 30)}

    monitor = setmem.calibrate(lag.model(when="on == 1"), switched(lag.log(0)))
    log = switched(lag.log(1))
    log["y"][150:] += np.random.default_rng(0).normal(0, 0.5, 150)
    (diagnosis,) = monitor.diagnose(log)
    assert [(one.label, one.idle) for one in diagnosis.hypotheses] == [("on (stuck)", True)]
    assert "may just be at rest. Closest of the others" in diagnosis.finding
    assert {one.form for one in diagnosis.rejected if one.fault == "on"} == set()
