"""True faults at the edge of what the manual allows: each must be kept, by proof."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

import setmem

ROWS = np.arange(300)


def kept(monitor, log, name, size, onset):
    """Return the first diagnosis, which must hold this fault; and its range of sizes."""
    diagnosis = monitor.diagnose(log)[0]
    (found,) = (one for one in diagnosis.hypotheses if one.fault == name)
    assert diagnosis.guarantee == "proof"
    assert found.size[0] <= size <= found.size[1] and found.onset[0] <= onset <= found.onset[1]
    for one in diagnosis.hypotheses:
        assert one.estimate is None or one.size[0] <= one.estimate <= one.size[1]
    return diagnosis, found.size[1] - found.size[0]


def lagging(seed, pole=0.9, noise=0.001, delay=0, push=0.0):
    random, x = np.random.default_rng(seed), np.zeros(len(ROWS))
    u, poles = np.repeat(random.uniform(0.5, 1, 15), 20), pole + 0 * ROWS
    drive = np.r_[np.zeros(delay), u + push]
    for k in ROWS[:-1]:
        x[k + 1] = poles[k] * x[k] + 0.1 * drive[k]
    return {"u": u, "y": x + random.uniform(-noise, noise, len(ROWS))}


def lag_model(kind, faults, **keys):
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [["a"]], "B": [[0.1]], "noise": {"y": 0.001}}
    plant |= {"parameters": {"a": [0.88, 0.92]}} | keys
    return {"plants": {"p": plant}, kind: {"d": {"plant": "p"}}, "faults": faults}


@pytest.mark.parametrize(
    "pole",
    [0.9 + 0.015 * np.sin(ROWS / 40), np.where(ROWS < 200, 0.9, 0.91), 0.9 + 0.02 * (-1) ** ROWS],
    ids=["slowly", "with the fault", "at every sample"],
)
def test_an_observers_parameter_varies(pole):
    faults = {"sensor": {"offset": "y"}, "pump": {"actuator_offset": "u"}}
    monitor, log = setmem.calibrate(lag_model("observers", faults), lagging(0)), lagging(1, pole)
    assert monitor.check(log).consistent
    diagnosis, width = kept(
        monitor, log | {"y": log["y"] + 0.3 * (ROWS >= 200)}, "sensor", 0.3, 200
    )
    assert width < 0.04 and list(diagnosis.excluded) == ["pump"]


def test_a_parameter_that_moves_within_its_range_hides_no_sensor():
    faults = {"sensor": {"offset": "y"}, "wear": {"parameter": "a"}}
    monitor = setmem.calibrate(lag_model("observers", faults), lagging(0))
    log = lagging(1, np.where(ROWS < 200, 0.9, 0.905))
    log["y"][200:] -= 0.05
    assert kept(monitor, log, "sensor", -0.05, 200)[1] < 0.04


def test_a_kind_that_takes_the_parameters_for_constant_keeps_the_ranges_narrow():
    model = lag_model("observers", {"sensor": {"offset": "y"}}) | {"systems": {"s": {"plant": "p"}}}
    log = lagging(1)
    log["y"][200:] += 0.3
    assert kept(setmem.calibrate(model, lagging(0)), log, "sensor", 0.3, 200)[1] < 0.004


@pytest.mark.parametrize(("rate", "age"), [(1e-3, 300), (-2e-4, 700), (1e-9, 5e8)])
@pytest.mark.parametrize("formula", ["a - b ~ 0", "a + a**3/6 - b - b**3/6 ~ 0"])
def test_a_drift_began_before_the_log(formula, rate, age):
    def log(seed):
        noise = np.random.default_rng(seed).uniform(-0.01, 0.01, (2, len(ROWS)))
        return dict(zip("ab", np.sin(ROWS / 20) + noise, strict=True))

    faults = {"drift": {"drift": "a"}, "back": {"drift": "a", "size": sorted([0, -np.sign(rate)])}}
    model = {"relations": {"ab": {"formula": formula, "noise": 0.032}}, "faults": faults}
    faulty = log(1)
    faulty["a"] = faulty["a"] + rate * (ROWS + age)
    diagnosis, width = kept(setmem.calibrate(model, log(0)), faulty, "drift", rate, 0)
    assert width < 3e-4 and ("back" in diagnosis.excluded) == (age < 1000)


def motor(seed, onset=np.inf, end=np.inf, push=0.0, friction=1.05, ramps=False):
    """Ten exact steps in each period. The second sensor also reads the voltage."""
    random, x, y = np.random.default_rng(seed), np.zeros(2), []
    u = np.repeat(random.uniform(0.5, 1, 6), 50)
    steps = [
        expm(np.array([[-f, 5, 0], [-2, -10, 10], [0, 0, 0]]) / 500)[:2] for f in (1.05, friction)
    ]
    for k in np.arange(10 * len(ROWS)) / 10:
        acts = bool(onset <= k < end)
        voltage = np.interp(k if ramps else int(k), ROWS, u) + push * acts
        if k % 1 == 0:
            y.append(np.add(x, [0, 0.2 * voltage]) + random.uniform(-1e-3, 1e-3, 2))
        x = steps[acts] @ [*x, voltage]
    return {"time": ROWS / 50, "u": u} | dict(
        zip(("speed", "current"), np.transpose(y), strict=True)
    )


MOTOR = {
    "inputs": ["u"],
    "outputs": ["speed", "current"],
    "A": [["-friction", 5], [-2, -10]],
    "B": [[0], [10]],
    "C": [[1, 0], [0, 1]],
    "D": [[0], [0.2]],
    "period": 0.02,
    "parameters": {"friction": [1.0, 1.1]},
    "noise": {"speed": 1e-3, "current": 1e-3},
}
DRIVE = {"amplifier": {"actuator_offset": "u"}, "tacho": {"offset": "speed"}}


def motor_monitor(kind, faults=DRIVE, ramps=False, **keys):
    model = {"plants": {"p": MOTOR | {"continuous": True}}, kind: {"d": {"plant": "p"} | keys}}
    model = {"systems": {"d": MOTOR}} if kind == "own matrices" else model
    return setmem.calibrate(model | {"time": "time", "faults": faults}, motor(0, ramps=ramps))


@pytest.mark.parametrize("kind", ["systems", "own matrices", "observers"])
def test_an_actuator_fails_and_recovers_between_two_samples(kind):
    monitor = motor_monitor(kind)
    for onset, end in (200.5, np.inf), (200.1, 250.8):
        diagnosis, width = kept(monitor, motor(1, onset, end, 1.0), "amplifier", 1.0, onset)
        assert width < 0.2 and list(diagnosis.excluded) == ["tacho"]
    kept(monitor, motor(1, 200.2, 200.7, 5.0), "amplifier", 5.0, 200.2)


def test_a_parameter_fails_between_two_samples():
    monitor = motor_monitor("systems", {"bearing": {"parameter": "friction"}})
    assert kept(monitor, motor(1, 200.5, friction=5), "bearing", 5, 200.5)[1] < 0.1


def test_an_actuator_behind_a_formula_fails_between_two_samples():
    relation = {"formula": "y ~ y[-1] + u[-1]", "noise": 0.002}
    model = {"relations": {"r": relation}, "faults": {"pump": {"actuator_offset": "u"}}}
    log = lagging(1, push=np.clip(ROWS - 199.5, 0, 1))
    assert kept(setmem.calibrate(model, lagging(0)), log, "pump", 1, 200.5)[1] < 0.05


def test_inputs_that_are_not_held_leave_a_fault_its_signature():
    monitor = motor_monitor("thresholds", ramps=True, between="monotone", poles=[-20, -25])
    log = motor(1, ramps=True)
    log["speed"][220:] += 0.5
    assert "tacho" in [one.fault for one in monitor.diagnose(log)[0].hypotheses]


def test_a_short_fault_has_ended_before_its_delayed_input_acts():
    model = lag_model("systems", {"pump": {"actuator_offset": "u"}}, delays={"u": 120})
    model["systems"]["d"]["lowpass"] = [0]
    monitor = setmem.calibrate(model, lagging(0, delay=120))
    log = lagging(1, delay=120, push=1.0 * (ROWS // 5 == 20))
    assert kept(monitor, log, "pump", 1, 100)[1] < 0.1


def test_a_parameter_fails_behind_a_filter():
    smoothing = {"filter": {"numerator": [0.5], "denominator": [1, -0.5]}, "warmup": 40}
    keys = {"inputs": ["uf"], "outputs": ["yf"], "noise": {"yf": 0.001}}
    model = lag_model("systems", {"wear": {"parameter": "a"}}, **keys)
    model["signals"] = {f"{name}f": {"expression": name} | smoothing for name in "uy"}
    log = lagging(1, np.where(ROWS < 80, 0.9, 0.5))
    assert kept(setmem.calibrate(model, lagging(0)), log, "wear", 0.5, 80)[1] < 0.05


def test_a_parameter_falls_to_zero_where_a_relation_divides_by_it():
    def log(seed, sensor=1.0):
        u = lagging(seed)["u"]
        first = lfilter([0, 0.1], [1, -0.9], u)
        return {"u": u, "y": sensor * first, "z": lfilter([0, 0.2], [1, -0.8], first)}

    keys = {"A": [[0.9, 0], [0.2, 0.8]], "B": [[0.1], [0]], "C": [["c", 0], [0, 1]]}
    keys |= {
        "outputs": ["y", "z"],
        "parameters": {"c": [0.99, 1.01]},
        "noise": {"y": 1e-3, "z": 1e-3},
    }
    monitor = setmem.calibrate(lag_model("systems", {"gauge": {"parameter": "c"}}, **keys), log(0))
    kept(monitor, log(1, ROWS < 150), "gauge", 0, 150)


@pytest.mark.parametrize(("left", "error"), [(0, 1), (0, -0.99), (-1e-8, 1), (1e-3, 0.5)])
@pytest.mark.parametrize("limits", [None, [-1.5, 0]])
def test_a_dead_sensor_reads_its_noise(left, error, limits):
    faults = {"gain": {"gain": "y", "size": limits}, "offset": {"offset": "y"}}
    model = lag_model("observers", faults, parameters={"a": 0.9}, noise={"y": 1e-7})
    log = lagging(1, noise=0)
    log["y"][150:] = left * log["y"][150:] + error * 0.999e-7
    diagnosis, width = kept(
        setmem.calibrate(model, lagging(0, noise=0)), log, "gain", left - 1, 150
    )
    assert width < 0.01 and list(diagnosis.excluded) == ["offset"]


@pytest.mark.parametrize("columns", [["y"], ["y", "u"]])
@pytest.mark.parametrize("formula", ["tanh(y) ~ u", "bent ~ u"])
def test_a_dead_sensor_in_a_formula_that_is_not_linear(formula, columns):
    def log(seed, alive=1.0):
        u, signs = lagging(seed)["u"], np.random.default_rng(seed).choice([-1, 1], len(ROWS))
        return {"u": u, "y": alive * np.arctanh(0.8 * u) + 0.01 * signs}

    model = {"signals": {"bent": "tanh(y)"}, "faults": {"gain": {"gain": columns}}}
    model["relations"] = {"r": {"formula": formula, "noise": 0.01}}
    kept(setmem.calibrate(model, log(0)), log(1, ROWS < 150), "gain", -1, 150)


@pytest.mark.parametrize("kind", ["systems", "observers"])
def test_a_fault_that_no_sensor_can_show_is_not_said_to_show(kind):
    keys = {
        "A": [[0.9, 0], [0.1, "a"]],
        "B": [[0.1, 0], [0, 1]],
        "C": [[1, 0]],
        "inputs": ["u", "w"],
    }
    faults = {"clog": {"parameter": "a"}, "sensor": {"offset": "y"}}
    faults |= {"inflow": {"actuator_offset": "w"}} if kind == "observers" else {}
    monitor = setmem.calibrate(lag_model(kind, faults, **keys), lagging(0) | {"w": np.sin(ROWS)})
    detectable, sizes = ({row[0]: row for row in table.rows} for table in monitor.describe()[-2:])
    assert [name for name, row in detectable.items() if row[1] == "yes"] == ["sensor"]
    assert sizes["clog"][2] == "not in these rows" and 1e-3 < float(sizes["sensor"][2]) < 1e-2


def test_a_relation_with_the_name_of_an_observer_is_not_taken_for_its_plant():
    model = lag_model("observers", {"sensor": {"offset": "y"}, "other": {"offset": "q"}})
    model["relations"] = {"d": {"formula": "q - u ~ 0", "noise": 0.1}}
    healthy, log = lagging(0), lagging(1, 0.9 + 0.02 * (-1) ** ROWS)
    monitor = setmem.calibrate(model, healthy | {"q": healthy["u"]})
    assert monitor.faults["other"] == {"d"}
    kept(monitor, log | {"q": log["u"], "y": log["y"] + 0.3 * (ROWS >= 200)}, "sensor", 0.3, 200)
