import tomllib

import numpy as np
import pytest

from setmem.cli.demonstration import demonstrate
from setmem.detectors.estimators import UnstablePlantError, l1_bound
from setmem.detectors.estimators.table import BankSection
from setmem.plants.jet_engine import CASES, PLANT, section
from setmem.plants.simulation import model_text


@pytest.fixture(scope="module")
def demonstration():
    return demonstrate(PLANT)


def test_the_robust_bank_isolates_every_fault_without_a_false_alarm(demonstration):
    for trial in demonstration.trials:
        starts = {f"engine.{fault.name}": fault.row for fault in trial.scenario.faults}
        events = trial.results["robust"].events
        assert {event.relation for event in events} == set(starts)
        for event in events:
            assert event.row >= starts[event.relation] and event.guarantee == "proof"
            named = event.combinations or (event.candidates,)
            assert named == (tuple(fault.name for fault in trial.scenario.faults),)


def test_the_nominal_bank_is_silent_only_on_a_new_engine(demonstration):
    new, *worn = demonstration.trials
    assert not new.results["nominal"].events
    for trial in worn:
        first = min(fault.row for fault in trial.scenario.faults)
        assert trial.results["nominal"].events[0].row < first


def test_the_summary_takes_the_faults_of_the_bank_as_listed(demonstration):
    faults = demonstration.monitors["robust"].describe()[-1]
    assert (len(faults.rows), faults.notes) == (3, [])


def test_the_nominal_model_is_the_robust_one_without_wear():
    tables = tomllib.loads(model_text(PLANT.models["nominal"]))
    nominal, robust = BankSection.model_validate(tables["estimators"]["engine"]), section()
    assert (nominal.plant.B, nominal.plant.D) == (robust.plant.B, robust.plant.D)
    assert nominal.inline.disturbance == robust.inline.disturbance
    assert nominal.system().matrices.base == pytest.approx(robust.system().matrices.base)


def test_the_box_holds_the_cases_and_the_printed_box_an_unstable_engine():
    box, identity = section().system().matrices, np.eye(3)
    for case in CASES:
        assert (box.lower <= case.wear).all() and (case.wear <= box.upper).all()
    with pytest.raises(UnstablePlantError) as caught:
        l1_bound(
            box.base[:3], identity, identity, -identity, identity, box.lower[:3], -box.lower[:3]
        )
    assert caught.value.radius == pytest.approx(1.011, abs=1e-3)


def test_logs_follow_the_seed():
    first, again, other = (PLANT.healthy(seed)["high_speed"] for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
