"""The ranges and exclusions, against plain linear programs and simulated truth."""

import numpy as np
import pytest
from scipy.optimize import linprog

import setmem
from benchmarks.diagnosis.soundness import trial
from setmem.monitoring.diagnosing.suspects import FaultCatalogue
from setmem.monitoring.engine.recording import Stretch
from setmem.monitoring.model.signals import Deriver

PRIOR = {"u[-1]": 0.5}


def sizes_at(healthy, log, onset, rows=None):
    """The range of a lasting change of the known coefficient of u[-1]; None if there is none."""
    rows = np.arange(1, len(log["y"])) if rows is None else np.array(rows)
    normals, targets = [], []
    for one, k, start in ((healthy, np.arange(1, 300), np.inf), (log, rows, onset)):
        normals.append(np.column_stack([0.5 * one["u"][k - 1] * (k >= start), one["y"][k - 1]]))
        targets.append(one["y"][k] - 0.5 * one["u"][k - 1])
    normals, targets = np.vstack(normals), np.concatenate(targets)
    limits = np.vstack([normals, -normals]), 0.01 + np.r_[targets, -targets]
    ends = [linprog([side, 0], *limits, bounds=(None, None)) for side in (1, -1)]
    return (ends[0].fun, -ends[1].fun) if ends[0].success else None


def test_the_ranges_are_those_of_a_program_for_every_onset(lag, faults):
    log = lag.log(1, drive=0.02)
    (diagnosis,) = lag.monitor(faults, prior=PRIOR).diagnose(log)
    (found,) = diagnosis.hypotheses
    every = {k: ends for k in range(110, 170) if (ends := sizes_at(lag.log(0), log, k))}
    low, high = min(ends[0] for ends in every.values()), max(ends[1] for ends in every.values())
    assert (found.fault, found.form, diagnosis.guarantee) == ("drive", "coefficient", "proof")
    assert low - (high - low) / 4 < found.size[0] <= low < 0.02 < high <= found.size[1]
    assert found.size[1] < high + (high - low) / 4
    assert min(every) - 3 <= found.onset[0] <= min(every) < max(every) <= found.onset[1]


def test_the_rows_that_exclude_a_fault_do_so_alone(lag, faults):
    log = lag.log(2, y=0.1)
    (diagnosis,) = lag.monitor(faults, prior=PRIOR).diagnose(log)
    rows = diagnosis.excluded["drive"]
    assert [one.fault for one in diagnosis.hypotheses] == ["sensor"]
    assert not any(sizes_at(lag.log(0), log, onset, rows) for onset in {0, *rows} if onset <= 150)
    assert sizes_at(lag.log(0), log, 150, [row for row in rows if row < 150] + [151])


@pytest.mark.parametrize(
    "seed",
    [*range(0, 16, 2), 9, 11, *(pytest.param(k, marks=pytest.mark.slow) for k in range(16, 96))],
)
def test_the_truth_is_kept_on_random_problems(seed):
    found = trial(seed)
    assert found and not found.broken and all(one.proof for one in found.outcomes)


@pytest.mark.parametrize("end", [151, 200])
def test_a_fault_that_ends_is_kept_and_sized(lag, monitor, end):
    (diagnosis,) = monitor.diagnose(lag.log(3, end=end, y=-0.3))
    found = diagnosis.hypotheses[0]
    assert (found.fault, found.onset) == ("sensor", (150, 150))
    assert -0.32 < found.size[0] <= -0.3 <= found.size[1] < -0.28


def test_a_drift_that_began_before_the_kept_rows(lag):
    log = lag.log(4, rows=6000)
    log["y"] = log["y"] + 2e-7 * np.maximum(np.arange(6000) - 100, 0)
    (diagnosis, *_) = lag.monitor({"slow": {"drift": "y"}}).diagnose(log)
    (found,) = diagnosis.hypotheses
    assert diagnosis.rows[0] > 100
    assert found.size[0] <= 2e-7 <= found.size[1] and found.onset[0] <= 100 <= found.onset[1]


@pytest.mark.parametrize("kind", ["systems", "observers"])
def test_a_physical_parameter_and_an_actuator_of_a_plant(lag, kind):
    plant = {
        "inputs": ["u"],
        "outputs": ["y"],
        "A": [["1 - 1/lag"]],
        "B": [["gain"]],
        "parameters": {"lag": [4.9, 5.1], "gain": [0.49, 0.51]},
        "disturbance": [[0.01]],
        "noise": {"y": 1e-4},
    }
    faults = {
        "slower": {"parameter": "lag"},
        "weaker": {"parameter": "p.gain"},
        "loss": {"actuator_gain": "u"},
        "bias": {"actuator_offset": "u"},
    }
    model = {"time": "time", "plants": {"p": plant}, kind: {"d": {"plant": "p"}}, "faults": faults}
    (diagnosis,) = setmem.calibrate(model, lag.log(0)).diagnose(lag.log(5, drive=-0.3))
    sizes = {one.fault: one.size for one in diagnosis.hypotheses}
    assert diagnosis.guarantee == "proof" and set(diagnosis.excluded) == {"slower", "bias"}
    assert 0.34 < sizes["weaker"][0] <= 0.35 <= sizes["weaker"][1] < 0.36
    assert -0.33 < sizes["loss"][0] <= -0.3 <= sizes["loss"][1] < -0.27


def test_derived_signals_are_those_of_the_monitor(lag):
    smoothing = {"numerator": [0.3, 0.1], "denominator": [1, -0.6]}
    model = lag.model(formula="y ~ y[-1] + u[-1] + late")
    model["signals"] = {"slow": {"expression": "u*u[-2]", "filter": smoothing}, "late": "slow[-3]"}
    calibrated, log = setmem.calibrate(model, lag.log(0)).calibrated, lag.log(6)
    block = np.insert([log[name] for name in calibrated.signals.columns], 100, np.nan, axis=1)
    block[:, 200], rows = np.nan, np.insert(np.arange(300), 100, -2)
    window = FaultCatalogue(calibrated).window(Stretch(block, rows, 0, 300, 0))
    expected = Deriver(calibrated.signals).derive(block, rows)
    found = [window.signals[name] for name in calibrated.signals.outputs]
    np.testing.assert_allclose(found, expected, atol=1e-12)
