"""Observers in a monitor: the servo, stored files, streams, and what is refused."""

import json
import tomllib

import numpy as np
import pytest

import setmem
from setmem.detectors.observers import observe
from setmem.detectors.observers.detector import ObserverDetector
from setmem.plants import servo
from setmem.plants.simulation import model_text

LAG = {"inputs": ["u"], "outputs": ["y"], "A": [[0.9]], "B": [[0.1]], "noise": {"y": 0.01}}
PAIR = {"inputs": ["u"], "outputs": ["y", "z"], "A": [[0.9, 0], [0.1, 0.8]], "B": [[0.1], [0]]}
PAIR["noise"] = {"y": 0.01, "z": 0.01}


def pair(seed, push=0.0, pump=0.0):
    random, x = np.random.default_rng(seed), np.zeros((401, 2))
    u = np.repeat(random.uniform(-1, 1, 20), 20)
    for k in range(400):
        x[k + 1] = PAIR["A"] @ x[k] + [0.1 * (u[k] + pump * (k >= 200)), 0]
        x[k + 1, 0] += push * random.uniform(-1, 1)
    y, z = (x[:-1] + random.uniform(-0.01, 0.01, (400, 2))).T
    return {"u": u, "y": y, "z": z}


def calibrated(plant, log=None, **keys):
    return setmem.calibrate({"observers": {"o": {"plant": plant, **keys}}}, log or pair(0))


@pytest.fixture(scope="module", params=servo.PLANT.models.values())
def monitor(request):
    return setmem.calibrate(tomllib.loads(model_text(request.param)), servo.simulate(0)[0])


def test_the_servo_is_enclosed_through_gaps_and_with_a_slow_sensor(monitor):
    log, truth = servo.simulate(1)
    log["angle"][np.arange(servo.ROWS) % 4 > 0] = log["voltage"][500] = np.nan
    kept = np.r_[:900, 950 : servo.ROWS]
    result = monitor.check({name: column[kept] for name, column in log.items()})
    assert result.consistent
    for (name, state), true in zip(result.states.items(), truth[:, kept], strict=False):
        assert ((state.lower <= true) & (true <= state.upper)).all(), name
        assert np.median(state.upper - state.lower) < np.ptp(true) / 3, name
        assert state.time.tolist() == log["time"][kept].tolist()


@pytest.mark.parametrize("fault", servo.FAULTS)
def test_the_bank_names_each_sensor(monitor, fault):
    events = monitor.check(servo.simulate(2, fault)[0]).events
    assert events[0].row >= servo.ONSET and events[0].guarantee == "proof"
    assert all(fault in event.candidates for event in events)
    assert (fault,) in [event.candidates for event in events]


def test_stepping_and_a_saved_file_give_what_check_gives(monitor, tmp_path):
    log = {name: x[1100:1400] for name, x in servo.simulate(2, "ammeter")[0].items()}
    monitor.save(tmp_path / "m.json")
    whole, again = monitor.check(log), setmem.load(tmp_path / "m.json")
    assert again.states == {}
    verdicts = [again.step({name: x[k] for name, x in log.items()}) for k in range(300)]
    assert [not one.consistent for one in verdicts] == whole.alarms.tolist()
    assert again.states == {n: (x.lower[-1], x.upper[-1]) for n, x in whole.states.items()}


def test_the_stated_offset_is_found(monitor):
    log = servo.simulate(0)[0]
    offsets = setmem.compare(monitor, log).detectable_offsets
    assert len(offsets) >= 2
    for (_, signal), size in offsets.items():
        for row, sign in ((700, 1.01), (1500, -1.01)):
            faulty = log | {signal: log[signal] + sign * size * (np.arange(servo.ROWS) >= row)}
            assert monitor.check(faulty).events[0].row == row


@pytest.mark.parametrize("scheme", ["generalised", "dedicated"])
def test_a_bank_tells_an_actuator_from_a_sensor(scheme):
    plant = PAIR | {"outputs": ["y", "z", "w"], "C": [[1, 0], [0, 1], [1, 0]]}
    plant["noise"] = dict.fromkeys("yzw", 0.01)

    def log(seed, **keys):
        return pair(seed, **keys) | {"w": pair(seed, **keys)["y"]}

    faults = {"pump": {"actuator": "u"}, "gauge": {"sensor": "z"}}
    monitor = calibrated(plant, log(0), faults=faults, scheme=scheme)
    assert monitor.check(log(1)).consistent
    assert monitor.check(log(1, pump=2)).events[-1].candidates == ("pump",)
    shifted = log(1) | {"z": log(1)["z"] + 0.5 * (np.arange(400) >= 200)}
    assert monitor.check(shifted).events[-1].candidates == ("gauge",)


@pytest.mark.parametrize("declared", [{}, PAIR["noise"]], ids=["nothing", "the noise"])
def test_bounds_that_are_left_out_are_estimated_as_evidence(declared):
    monitor = calibrated(PAIR | {"noise": declared}, pair(0, push=0.02))
    assert {one.guarantee for one in monitor.residuals} == {"evidence"}
    assert any("disturbance was estimated" in text for text in monitor.warnings) == bool(declared)
    assert monitor.check(pair(1, push=0.02)).consistent
    assert monitor.check(pair(1, push=0.02, pump=2)).events[0].row in range(200, 205)


HIDDEN = LAG | {"A": [[0.9, 0], [1, 1]], "B": [[0.1], [0]], "C": [[1, 0]], "states": ["a", "sum"]}
LATE = PAIR | {"outputs": ["z"], "C": [[0, 1]], "noise": {"z": 0.01}}
WILD = LATE | {"A": [["a", 0], [0.1, 0.8]], "parameters": {"a": [-3, 3]}}


@pytest.mark.parametrize(
    ("plant", "keys", "message"),
    [
        (HIDDEN, {}, "not detectable: no sensor shows its mode at z = 1, in sum"),
        (LATE | {"unknown_inputs": [[1], [0]]}, {}, r"rank\(C E\) is less than rank\(E\)"),
        (LAG | {"unknown_inputs": [[1]]}, {}, "take every sensor"),
        (WILD, {}, "does not stay bounded: the parameters may vary"),
        (LAG, {"faults": {"f": {"sensor": "y"}}}, "faults.f: no observer can ignore f"),
        (LAG, {"faults": {"f": {"sensor": "u"}}}, "faults.f.sensor: unknown 'u'"),
        (LAG, {"faults": {"f": {"states": [1, 0]}}}, "expected 1 numbers"),
        (LAG, {"method": "interval", "generators": 3}, "keeps one for each state"),
        (PAIR, {"generators": 1}, r"at least one for each state \(2\)"),
        (LAG | {"noise": {"y": 1e-3}, "disturbance": [[1e-5]]}, {}, "times as large would do"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(plant, keys, message):
    with pytest.raises(setmem.SetmemError, match=message):
        calibrated(plant, **keys)


@pytest.mark.parametrize("kind", ["systems", "thresholds", "estimators"])
def test_other_kinds_refuse_scheduling(kind):
    plant = LAG | {"A": [["z"]], "scheduling": {"z": [-1, 1]}}
    with pytest.raises(setmem.ModelError, match=r"only \[observers.NAME\] takes"):
        setmem.calibrate({kind: {"d": {"plant": plant}}}, pair(0))


def test_a_scheduling_signal_outside_its_range_is_not_checked():
    plant = LAG | {"A": [["0.9 * g"]], "scheduling": {"g": [0.5, 1]}}
    monitor = calibrated(plant, pair(0) | {"g": np.ones(400)})
    result = monitor.check(pair(1) | {"g": np.where(np.arange(400) == 99, 7, 1.0)})
    assert result.consistent and "outside its range in 1 row" in result.warnings[0]


@pytest.mark.parametrize("field", ["base", "slopes", "shocks", "basis", "scales", "noise"])
def test_a_stored_array_of_the_wrong_shape_never_reaches_the_kernel(monitor, field):
    content = json.loads(json.dumps(monitor.calibrated.content()["detectors"]["observers"]))
    whole = content["observers"]["servo"]["whole"]
    whole[field] = np.ravel(whole[field])[:-1].tolist()
    with pytest.raises(ValueError, match=field):
        ObserverDetector.model_validate(content)


def test_bad_arrays_are_named():
    plant = setmem.LinearPlant(**LAG)
    with pytest.raises(setmem.SetmemError, match=r"inputs: expected shape \(3, 1\), got \(2, 1\)"):
        observe(plant, [0, 0], [0, 0, 0])
    with pytest.raises(setmem.ModelError, match="expected a bound for 'y'"):
        observe(setmem.LinearPlant(**LAG | {"noise": {}}), [0], [0])
