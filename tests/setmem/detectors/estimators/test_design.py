import numpy as np
import pytest

import setmem
from setmem.detectors.estimators.table import BankSection
from setmem.errors import ModelError

INPUT = np.sin(np.arange(200) / 9)


def calibrate(table, log):
    return setmem.calibrate({"estimators": {"rig": table}}, log)


def test_entries_become_matrices(table):
    system = BankSection.model_validate(table).system()
    expected = [[0.83, 0.1], [0, 0.585], [1, 0], [0, 1.04]]
    assert system.matrices.at(np.array([0.83, 0.04])) == pytest.approx(np.array(expected))
    assert system.faults["valve"].states.tolist() == system.B.tolist() == [[0.2], [1]]
    assert system.faults["valve"].outputs.tolist() == [[0.3], [0]]


def test_the_keys_of_a_system_are_enough(table, simulate):
    keys = "inputs", "outputs", "A", "B", "C", "D", "noise", "parameters", "operating_point"
    monitor = calibrate(
        {key: table[key] for key in keys} | {"robust": False}, simulate(INPUT, 0.805)
    )
    assert monitor.faults == {"y1": {"rig.y1"}, "y2": {"rig.y2"}}
    assert [one.signals for one in monitor.residuals] == [("u", "y1"), ("u", "y2")]
    bank = monitor.calibrated.detectors["estimators"].banks["rig"]
    assert bank.input_bounds == pytest.approx([1.4], rel=1e-3)
    assert bank.estimators["y1"].transition[0, 0] == pytest.approx(0.805)
    assert (bank.guarantee, monitor.warnings) == ("evidence", ())


def test_two_banks_without_inputs_and_a_gap_in_only_one(tmp_path):
    banks = {
        name: {"outputs": [name], "A": [[0.5]], "C": [[1]], "noise": {name: 0.1}} for name in "ab"
    }
    setmem.calibrate({"estimators": banks}, {"a": 0 * INPUT, "b": 0 * INPUT}).save(tmp_path / "m")
    log = {"a": np.full(50, np.nan), "b": 1.0 * (np.arange(50) >= 40)}
    log["a"][:10] = 0
    (event,) = setmem.load(tmp_path / "m").check(log).events
    assert (event.row, event.relation, event.guarantee) == (40, "b.b", "proof")


def test_healthy_logs_that_break_the_model_are_reported(table, simulate):
    del table["faults"]
    warnings = calibrate(table | {"robust": False}, simulate(3 * INPUT, a=0.4)).warnings
    assert "above its bound 2" in warnings[0]
    assert "rig.y1 raises alarms" in warnings[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [["a", 0.1], [0]]}, "A, row 2: expected an entry per state"),
        ({"A": [["a*c", 0], [0, 0]]}, r"A: .* linear"),
        ({"A": [["1/0", 0], [0, 0]]}, r"A: .*finite"),
        ({"A": [[0, "b"], [0, 0]]}, r"A, row 1, column 2: unknown parameter 'b'"),
        ({"A": [[0, "a[-1]"], [0, 0]]}, "takes no lag"),
        ({"A": [[0, "__import__('os')"], [0, 0]]}, r"A, row 1, column 2"),
        ({"B": [["a"], [0]]}, "only A and C may be uncertain"),
        ({"B": None}, "B: is missing"),
        ({"C": [[1, 0]]}, "C: expected a row per output"),
        ({"outputs": ["y1", "u"]}, "'u' appears 2 times"),
        ({"noise": {"y1": 0.1}}, "got none for 'y2'"),
        ({"noise": {"y1": 0, "y2": 0}, "disturbance": {}}, "a noise bound or a disturbance"),
        ({"input_bounds": {"y1": 1}}, "input_bounds: expected one of"),
        ({"disturbance": {"states": [[1]]}}, r"disturbance.states: expected shape \(2, any\)"),
        ({"initial_state": [1]}, "initial_state: expected shape"),
        ({"parameters": {"a": [0.9, 0.8], "c": 0, "gain": 1}}, r"or \[low, high\]"),
        ({"parameters": {"a": [0.8, 1.1], "c": 0, "gain": 1}}, "unstable plant: at a = 1.1 "),
        ({"faults": {"f": {}}}, "exactly one of"),
        ({"faults": {"f": {"sensor": "u"}}}, "faults.f.sensor: expected one of"),
        ({"faults": {"f": {"outputs": [0, 0]}}}, "expected an effect"),
        ({"faults": {"f": {"actuator": "u"}, "g": {"sensor": "y1"}}}, "faults.f: .* needs a size"),
        ({"faults": {"f": {"sensor": "y1"}, "g": {"outputs": [1, 1]}}}, "give those faults a size"),
        ({"window": 0}, "window"),
    ],
)
def test_a_bad_table_names_the_place(table, simulate, change, message):
    with pytest.raises(ModelError, match=rf"estimators\.rig.*{message}"):
        calibrate(table | change, simulate(INPUT))
