from types import SimpleNamespace

from benchmarks.wind_turbine.scores import Outcome, false_alarms, outcome
from setmem.plants.simulation import InjectedFault

SIGNATURES = {"sensor": {"twins", "loop"}, "actuator": {"loop"}, "other": {"far"}}
SENSOR = InjectedFault("sensor", 1000, 1999)


def event(row, relation, *candidates):
    return SimpleNamespace(row=row, relation=relation, candidates=candidates)


def test_the_rank_uses_nothing_that_fired_after_the_fault():
    events = [event(1025, "loop", "sensor"), event(2000, "twins", "sensor")]
    assert outcome(SENSOR, events, SIGNATURES) == Outcome("sensor", 0.25, True, "actuator")


def test_another_relations_alarm_finds_nothing_and_spoils_the_diagnosis():
    events = [event(999, "twins", "sensor"), event(1001, "far", "other")]
    assert outcome(SENSOR, events, SIGNATURES).delay is None
    events.append(event(1100, "twins", "sensor"))
    assert outcome(SENSOR, events, SIGNATURES) == Outcome("sensor", 1.0, False, None)


def test_alarms_before_a_fault_and_past_its_aftermath_are_false():
    events = [event(row, "loop") for row in (999, 1000, 7999, 8000)]
    assert (false_alarms([SENSOR], events), false_alarms([], events)) == (2, 4)
