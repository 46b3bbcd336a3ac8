import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setmem.detectors.interface import Residual
from setmem.monitoring.engine import tracker as tracking
from setmem.monitoring.engine.events import final_events
from setmem.monitoring.engine.tracker import Tracker

FAULTS = {"narrow": ["ra"], "wide": ["ra", "rb"], "other": ["rc"]}


def spans(result):
    return [(event.relation, event.row, event.end_row) for event in result.events]


def test_alarms_within_the_memory_are_one_event(build, quiet):
    result = build().check(quiet(a=[10, 12, 15], b=[199]))
    assert spans(result) == [("ra", 10, 12), ("ra", 15, 15), ("rb", 199, 199)]
    first = result.events[0]
    assert (first.time, first.end_time, first.alarms, first.conflict.rows) == (5, 6, 2, (10,))
    assert np.flatnonzero(result.alarms).tolist() == [10, 12, 15, 199]


def test_a_relation_that_fires_later_narrows_the_whole_episode(build, quiet):
    result = build(faults=FAULTS).check(quiet(a=[10, 150], b=[30]))
    assert [e.candidates for e in result.events] == [("wide",), ("wide",), ("narrow", "wide")]


def test_the_gap_of_an_episode_can_be_set(build, quiet):
    log = quiet(a=[10], b=[30])
    joined, apart = (build(faults=FAULTS, isolation={"gap": gap}).check(log) for gap in (20, 19))
    assert joined.events[0].candidates == ("wide",)
    assert apart.events[0].candidates == ("narrow", "wide")


def test_unrelated_faults_are_joined_only_when_they_overlap(build, quiet):
    monitor = build(faults=FAULTS)
    apart = monitor.check(quiet(a=[10], c=[20])).events
    assert [event.candidates for event in apart] == [("narrow", "wide"), ("other",)]
    for event in monitor.check(quiet(a=[10], c=[11])).events:
        assert event.candidates == ()
        assert event.combinations == (("narrow", "other"), ("wide", "other"))


def test_an_unchecked_relation_is_not_silent(build, quiet):
    monitor = build(faults={"with_b": ["ra", "rb"], "with_c": ["ra", "rc"]})
    log = quiet(a=[10])
    log["c"][5:15] = np.nan
    assert monitor.check(log).events[0].candidates == ("with_c", "with_b")
    assert monitor.with_isolation("exact").check(log).events[0].candidates == ("with_c",)


def test_an_alarm_without_a_listed_fault_says_so(build, quiet):
    (event,) = build(faults={"only": ["ra"]}).check(quiet(c=[3])).events
    assert event.to_dict()["explanation"] == "no listed fault explains this"


def track(status, memories, cuts):
    residuals = [Residual(f"r{i}", (), "proof", memory) for i, memory in enumerate(memories)]
    tracker = Tracker(residuals, {"f": {"r0"}, "g": {"r0", "r1"}, "h": {"r2"}}, "cover", 6)
    notices = []
    for rows in np.split(np.arange(status.shape[1]), sorted(cuts)):
        notices += tracker.feed(np.ascontiguousarray(status[:, rows]), rows, rows * 1.0, {})
    return tracker, notices


@given(st.integers(0, 10**6), st.lists(st.integers(1, 8), min_size=3, max_size=3), st.data())
def test_events_match_their_definition_wherever_blocks_are_cut(seed, memories, data):
    status = np.random.default_rng(seed).choice(np.int8([0, 1, 2]), (3, 150), p=[0.2, 0.73, 0.07])
    tracker, notices = track(status, memories, data.draw(st.sets(st.integers(1, 149))))
    assert notices == track(status, memories, [])[1]
    expected = []
    for index, memory in enumerate(memories):
        rows = np.flatnonzero(status[index] == 2)
        groups = np.split(rows, np.flatnonzero(np.diff(rows) > memory) + 1)
        expected += [
            (group[0], f"r{index}", group[-1], len(group)) for group in groups if len(rows)
        ]
    found = final_events(notices + tracker.finish()).values()
    assert [(e.row, e.relation, e.end_row, e.alarms) for e in found] == sorted(expected)
    assert tracker.unchecked == (status == 0).sum(axis=1).tolist()


def test_an_endless_episode_keeps_a_bounded_number_of_events(monkeypatch):
    monkeypatch.setattr(tracking, "MAX_REVISABLE", 10)
    status = np.ones((3, 500), dtype=np.int8)
    status[0, ::3] = 2
    tracker, notices = track(status, [1, 1, 1], [])
    assert len(final_events(notices)) == 167
    assert len(tracker.state().ended) < 10


def test_a_state_with_an_open_event_missing_is_refused():
    tracker, _ = track(np.full((3, 4), 2, dtype=np.int8), [1, 1, 1], [])
    with pytest.raises(ValueError, match="open events"):
        tracker.restore(tracker.state().model_copy(update={"open": {}}))


@given(st.integers(0, 10**6), st.sampled_from([0, 5, 16, 40]))
def test_an_episode_lasts_while_an_event_does_and_for_the_gap(build, quiet, seed, gap):
    random, memories = np.random.default_rng(seed), {"a": 2, "b": 25, "c": 60}
    limits = {f"r{name}": {"signal": name, "memory": own} for name, own in memories.items()}
    monitor = build(limits=limits, faults={"f": list(limits)}, isolation={"gap": gap})
    spikes = {name: np.flatnonzero(random.random(600) < 0.01) for name in memories}
    result, expected, reach = monitor.check(quiet(600, **spikes)), [], -1
    for event in result.events:
        if event.row > reach:
            expected.append([event.row, event.end_row])
        expected[-1][1] = max(expected[-1][1], event.end_row)
        reach = max(reach, event.end_row + max(gap, memories[event.relation[1]]))
        assert event.episode == len(expected)
    assert [[one.row, one.end_row] for one in result.episodes] == expected
