"""One plant in every kind of detector, against a simulation that shares no code with them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.linalg import expm

import setmem
from setmem.linear.enclosure import affine_plant

KINDS = ["systems", "thresholds", "estimators", "observers"]
PERIOD, PARTS, ROWS = 0.02, 4, 600
MOTOR = {
    "inputs": ["u"],
    "outputs": ["speed", "current"],
    "A": [["-f", 5], [-2, "-1/lag"]],
    "B": [[0], ["1/lag"]],
    "continuous": True,
    "period": PERIOD,
    "parameters": {"f": [0.9, 1.1], "lag": [0.095, 0.105]},
    "noise": {"speed": 0.01, "current": 0.01, "u": 0.005},
    "initial": [[-3, 3], [-3, 3]],
    "disturbance": [[0.5], [0]],
    "delays": {"u": 7},
}
DISCRETE = MOTOR | {
    "A": [["1 - 0.02*f", 0.1], [-0.04, "1 - 0.02/lag"]],
    "B": [[0], ["0.02/lag"]],
    "disturbance": [[0.01], [0]],
    "continuous": False,
}


def rates(f, lag):
    """Return [A, B, E] above two rows of zeros."""
    return np.pad([[-f, 5, 0, 0.5], [-2, -1 / lag, 1 / lag, 0]], ((0, 2), (0, 0)))


def simulated(seed, continuous=True, push=1.0):
    """Parameters are at a corner, and noise and disturbance at their bounds."""
    random = np.random.default_rng(seed)

    def signs(count):
        return np.repeat(random.choice([-1.0, 1.0], count), random.choice([1, 2, 30]))[:count]

    generator = rates(random.choice([0.9, 1.1]), random.choice([0.095, 0.105])) * PERIOD
    parts = PARTS if continuous else 1
    step = (expm(generator / parts) if continuous else np.eye(4) + generator)[:2]
    u, w = np.repeat(random.uniform(-1, 1, ROWS // 40), 40), push * signs(parts * ROWS)
    x, states = random.choice([-3.0, 3.0], 2), []
    for k in range(ROWS):
        states.append(x)
        for part in range(parts):
            x = step @ [*x, u[k - 7], w[k * parts + part]]
    speed, current = np.transpose(states) + 0.01 * np.array([signs(ROWS), signs(ROWS)])
    time = PERIOD * np.arange(ROWS)
    return {"t": time, "u": u + 0.005 * signs(ROWS), "speed": speed, "current": current}


def calibrated(kind, plant, log, **keys):
    model = {"time": "t", "plants": {"motor": plant}, kind: {"d": {"plant": "motor", **keys}}}
    return setmem.calibrate(model, log)


def offset(log, column, size):
    return log | {column: log[column] + size * (np.arange(len(log[column])) >= 400)}


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_no_false_alarm_and_the_stated_offset_is_proved(kind, continuous, tmp_path):
    keys = {"input_bounds": {"u": 1.01}} if kind == "estimators" else {}
    plant, log = MOTOR if continuous else DISCRETE, simulated(0, continuous)
    calibrated(kind, plant, log, **keys).save(tmp_path / "m.json")
    monitor = setmem.load(tmp_path / "m.json")
    # A system narrows its parameters to the plant that it was calibrated on.
    for seed in range(1, 9):
        other = simulated(seed, continuous)
        other["speed"][200:230] = np.nan
        own = calibrated(kind, plant, other) if kind == "systems" else monitor
        assert own.check(other).consistent
    offsets = setmem.compare(monitor, log).detectable_offsets
    for column in ("speed", "current"):
        size = min(size for (_, name), size in offsets.items() if name == column)
        events = monitor.check(offset(log, column, -1.001 * size)).events
        assert size < 3 and events
        assert {(event.guarantee, event.row >= 400) for event in events} == {("proof", True)}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.9, 1.1), st.floats(0.095, 0.105), st.sampled_from([0.001, 0.02, 0.5]))
def test_the_discretised_plant_holds_the_true_one(f, lag, period):
    found = affine_plant(setmem.LinearPlant(**MOTOR | {"period": period}), discretise=True)
    matrix, true = found.matrix, expm(rates(f, lag) * period)[:2]
    tangent = matrix.base + np.tensordot([f, lag], matrix.slopes[:2], 1)
    rest = np.tensordot(matrix.upper[2:], matrix.slopes[2:], 1)
    assert (np.abs(true[:, :3] - tangent[:2]) <= rest[:2] + 1e-13).all()
    assert rest.max() < 0.15 * matrix.radius.max()
    pushes = [expm(rates(f, lag) * s)[:2, :2] @ [0.5, 0] for s in np.linspace(0, period, 201)]
    for direction in ([1, 0], [0, 1], [true[1, 3], -true[0, 3]]):
        reach = np.trapezoid(np.abs(np.dot(pushes, direction)), dx=period / 200)
        assert reach <= np.abs(direction @ found.shocks).sum()


@pytest.mark.parametrize("continuous", [True, False])
def test_a_system_and_an_observer_eliminate_an_unknown_input(continuous):
    plant = (MOTOR if continuous else DISCRETE) | {"disturbance": None}
    plant |= {"unknown_inputs": [[1], [0]]}
    random, states = np.random.default_rng(0), [np.zeros(2)]
    generator = rates(0.9, 0.105) * PERIOD
    step = (expm(generator) if continuous else np.eye(4) + generator)[:2]
    log = simulated(0)
    for k in range(ROWS - 1):
        states.append(step @ [*states[-1], log["u"][k - 7], random.normal(0, 100)])
    log |= dict(zip(["speed", "current"], np.transpose(states), strict=True))
    for kind in ("systems", "observers"):
        monitor = calibrated(kind, plant, log)
        assert monitor.check(log).consistent
        assert monitor.check(offset(log, "current", 0.3)).events[0].guarantee == "proof"
    for kind in ("thresholds", "estimators"):
        with pytest.raises(setmem.ModelError, match=r"unknown_inputs.*use \[observers.* \[systems"):
            calibrated(kind, plant, log)


@pytest.mark.parametrize("continuous", [True, False])
def test_an_integrator(continuous):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 20)
    log = {"t": np.arange(600.0), "u": u, "y": np.r_[0, np.cumsum(u[:-1])]}
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [[1 - continuous]], "B": [["b"]], "period": 1}
    plant |= {"continuous": continuous, "parameters": {"b": [0.99, 1.01]}, "noise": {"y": 0.01}}
    for kind in KINDS[:2]:
        events = calibrated(kind, plant, log).check(offset(log, "y", 0.5)).events
        assert (events[0].row, events[0].guarantee) == (400, "proof")
    with pytest.raises(setmem.ModelError, match=r"no integrator. Use \[systems"):
        calibrated("estimators", plant, log)


def test_poles_of_a_discrete_observer_and_noise_that_is_estimated():
    log = simulated(0, continuous=False)
    monitor = calibrated("thresholds", DISCRETE | {"noise": None}, log, poles=[0.5, 0.6, 0.7, 0.8])
    assert "0.8, 0.7, 0.6, 0.5 a sample" in " ".join(map(str, monitor.describe()))
    assert monitor.check(offset(log, "speed", 1)).events[0].guarantee == "evidence"


def delayed_models():
    top, bottom = [0.1, 0.05], [1, -1.1, 0.3] + [0] * 60
    yield signal.dlti(top, bottom, dt=1)
    yield signal.dlti(top, bottom, dt=1).to_ss()
    A, B, C, D = signal.tf2ss(top, bottom)
    yield signal.dlti(A.T, C.T, B.T, D, dt=1)


@pytest.mark.parametrize("model", [*delayed_models()])
@pytest.mark.parametrize("kind", KINDS)
def test_a_model_with_a_long_delay(kind, model):
    plant = setmem.LinearPlant.from_model(model, noise={"y": 1e-3}, delays={"u": 3})
    assert len(plant.A) <= 3
    u = np.random.default_rng(0).uniform(-1, 1, 600)
    log = {"u": u, "y": signal.lfilter([0] * 64 + [0.1, 0.05], [1, -1.1, 0.3], u)}
    monitor = setmem.calibrate({kind: {"d": {"plant": plant}}}, log)
    assert monitor.check(log).consistent
    assert monitor.check(offset(log, "y", 0.05)).events[0].row in range(400, 410)


def test_a_model_of_python_control():
    control = pytest.importorskip("control")
    model = control.tf([2], [1, 1], inputs="flow", outputs="level")
    plant = setmem.LinearPlant.from_model(model, period=0.1, uncertainty=0.1)
    assert (plant.continuous, plant.inputs, len(plant.parameters)) == (True, ("flow",), 2)
    delayed = control.c2d(model, 0.1) * control.tf([1], [1] + [0] * 200, 0.1)
    assert setmem.LinearPlant.from_model(delayed).delays == {"u": 200}


@pytest.mark.parametrize(
    ("plant", "keys", "message"),
    [
        ({"A": [["-g", 5], [-2, -10]]}, {}, "plants.motor: A, row 1, column 1: unknown parameter"),
        ({"period": None}, {}, "period: is missing, though the plant is continuous"),
        ({"continous": True}, {}, "did you mean 'continuous'"),
        ({"outputs": ["speed"]}, {}, "C: is missing"),
        ({"initial": [[0, 1]]}, {}, "initial: expected a range per state"),
        ({"delays": {"u": 0.5}}, {}, "whole rows"),
        ({"disturbance": [[1], [1, 2]]}, {}, "disturbance, row 2"),
        ({"parameters": {"f": 1, "lag": [-1, 1]}}, {}, "no finite bound"),
        ({}, {"plant": "moter"}, "d.plant: unknown plant 'moter': did you mean 'motor'"),
        ({}, {"noise": {"speed": 1}}, "d.noise: belongs in the table of the plant"),
        ({}, {"margn": 2}, "d.margn: unknown key"),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_bad_tables(kind, plant, keys, message):
    with pytest.raises(setmem.ModelError, match=message):
        setmem.calibrate(
            {"plants": {"motor": MOTOR | plant}, kind: {"d": {"plant": "motor"} | keys}},
            dict.fromkeys(["u", "speed", "current"], np.arange(9.0)),
        )


def test_the_offset_of_a_slow_observer_allows_for_all_of_a_short_log():
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [[1]], "B": [["b"]], "noise": {"y": 0.001}}
    table = {"plant": plant | {"parameters": {"b": [0.09, 0.11]}}, "poles": [0.97]}
    u = 1.0 * (np.arange(500) < 450)
    log = {"u": u, "y": signal.lfilter([0, 0.11], [1, -1], u)}
    monitor = setmem.calibrate({"thresholds": {"d": table}}, log)
    size = setmem.compare(monitor, log).detectable_offsets["d.y", "y"]
    assert size < 1 and monitor.check(offset(log, "y", -1.001 * size)).events[0].row == 400


def test_a_delay_is_named_after_its_input():
    log = simulated(0)
    offsets = setmem.compare(calibrated("systems", MOTOR, log), log).detectable_offsets
    assert {name for _, name in offsets} == {"u", "speed", "current"}
    with pytest.raises(setmem.CalibrationError, match="the delay of u is longer"):
        calibrated("thresholds", MOTOR | {"delays": {"u": ROWS}}, log)


def test_a_bank_that_does_not_settle_says_so():
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [[0.999]], "B": [[1]], "noise": {"y": 0.001}}
    log = {"u": np.zeros(50), "y": np.zeros(50)}
    monitor = setmem.calibrate({"estimators": {"d": {"plant": plant, "drift_weight": 1}}}, log)
    assert "does not settle" in " ".join(monitor.warnings)


def test_a_tiny_entry_keeps_its_range_and_a_known_one_gets_none():
    keys = {"inputs": ["u"], "outputs": ["y"], "continuous": True, "period": 0.1}
    plant = setmem.LinearPlant([[-1]], [["1e-14/m"]], parameters={"m": [1, 2]}, **keys)
    matrix = affine_plant(plant, discretise=True).matrix
    assert matrix.names == ("m", "rest of B(1, 1)")
    assert matrix.middle[0, 1] + matrix.radius[0, 1] >= 1e-14 * (1 - np.exp(-0.1))
    known = setmem.LinearPlant(**MOTOR | {"parameters": {"f": 1, "lag": 0.1}})
    assert affine_plant(known, discretise=True).matrix.names == ()


@pytest.mark.parametrize("kind", ["thresholds", "observers", "estimators"])
def test_a_discrete_model_keeps_its_period(kind):
    plant = setmem.LinearPlant.from_model(signal.dlti([0.2], [1, -0.8], dt=0.1), noise={"y": 0.01})
    assert (plant.period, plant.continuous) == (0.1, False)
    assert setmem.LinearPlant.from_model(signal.dlti([0.2], [1, -0.8])).period is None
    log = {"t": 0.2 * np.arange(50), "u": np.zeros(50), "y": np.zeros(50)}
    with pytest.raises(setmem.SetmemError, match=r"period: expected the logs' 0\.2, got 0\.1"):
        setmem.calibrate({"time": "t", kind: {"d": {"plant": plant}}}, log)
