import io
import json
import shutil
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from setmem import LogError, MonitorFileError, ReadOptions
from setmem.logs import write_csv
from setmem.monitoring.live.watching import Watcher
from setmem.records.envelope import read_sealed, write_sealed


class Stop(BaseException):
    pass


class Killed(BaseException):
    pass


class Feed:
    """Gives a few lines at a time, and then ends or raises `end`."""

    def __init__(self, lines, end=None, size=17):
        self.chunks = [b"".join(lines[i : i + size]) for i in range(0, len(lines), size)]
        self.end = end

    def read(self, _):
        if not self.chunks and self.end:
            raise self.end
        return self.chunks.pop(0) if self.chunks else b""


class Record:
    def __init__(self):
        self.lines, self.warnings = [], []
        self.tell, self.warn = self.lines.append, self.warnings.append

    def events(self):
        last = {
            (line["row"], line["relation"]): line for line in json.loads(json.dumps(self.lines))
        }
        return [
            {
                key: line[key]
                for key in line
                if key not in ("type", "diagnosis", "deviations", "resembles")
            }
            for line in last.values()
        ]


def csv(log):
    write_csv(buffer := io.BytesIO(), log)
    return buffer.getvalue().splitlines(keepends=True)


def checked(monitor, log):
    return json.loads(json.dumps(monitor.check(log).to_dict()))["events"]


def watch(monitor, feed, record=None, test="inverse", **keywords):
    record = record or Record()
    Watcher(monitor.calibrated, test, record, **keywords).watch(feed, ReadOptions(), Stop)
    return record


def test_events_are_told_as_they_start_end_and_are_revised(build, quiet):
    monitor = build(faults={"narrow": ["ra"], "wide": ["ra", "rb"]})
    record = watch(monitor, Feed(csv(quiet(a=[10], b=[30]))))
    assert [(line["type"], line["relation"], line["candidates"]) for line in record.lines] == [
        ("start", "ra", ("narrow", "wide")),
        ("end", "ra", ("narrow", "wide")),
        ("start", "rb", ("wide",)),
        ("end", "rb", ("wide",)),
        ("revised", "ra", ("wide",)),
    ]


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    cut=st.integers(5, 295),
    how=st.sampled_from(["replay", "overlap", "carry on"]),
    end=st.sampled_from([None, Stop, Killed]),
)
def test_resuming_gives_the_events_of_check(rich, rough, tmp_path_factory, seed, cut, how, end):
    log, state = rough(seed), tmp_path_factory.mktemp("watch") / "state.json"
    log["t"][cut : cut + 2] = np.fmax(log["t"][cut : cut + 2], np.nanmax(log["t"][:cut]) + 0.5)
    header, *rows = csv(log)
    record = Record()
    with suppress(Killed):
        watch(rich, Feed([header, *rows[:cut]], end), record, state=state)
    first = {"replay": 0, "overlap": cut // 2, "carry on": cut}[how]
    watch(rich, Feed([header, *rows[first:]], size=23), record, state=state)
    assert record.events() == checked(rich, log)


def test_rows_without_a_time_keep_their_numbers_after_resuming(build, quiet, tmp_path):
    header, *rows = csv(quiet(a=[150]))
    watch(build(), Feed([header, *rows[:100]]), state=tmp_path / "state")
    rest = Feed([header, b"1,oops,0,0\n", *rows[101:]])
    assert watch(build(), rest, state=tmp_path / "state").lines[0]["row"] == 150


@pytest.mark.parametrize("replay", [False, True])
def test_without_a_time_column_the_user_says_whether_rows_repeat(build, quiet, tmp_path, replay):
    monitor, log = build(time=None), quiet(a=[99, 100, 150])
    header, *rows = csv(log)
    record = watch(monitor, Feed([header, *rows[:100]], Stop), state=tmp_path / "state")
    rest = Feed([header, *rows[0 if replay else 100 :]])
    watch(monitor, rest, record, state=tmp_path / "state", replay=replay)
    assert record.events() == checked(monitor, log)
    assert "resuming after 100 rows" in record.warnings[0]


def test_an_event_that_could_not_be_told_is_told_on_resuming(build, quiet, tmp_path):
    def fail(line):
        raise BrokenPipeError

    lines, broken = csv(quiet(a=[50])), Record()
    broken.tell = fail
    with pytest.raises(BrokenPipeError):
        watch(build(), Feed(lines, size=300), broken, state=tmp_path / "state")
    record = watch(build(), Feed(lines), state=tmp_path / "state")
    assert [line["type"] for line in record.lines] == ["start", "end"]


def test_bad_lines_and_backward_time_are_reported_and_passed(build, quiet):
    log = quiet(a=range(120, 200), b=[150])
    log["t"][120:] -= 30
    lines = csv(log)
    lines[41] = b"20,zero,0,0\n"
    monitor = build(limits={"ra": {"signal": "a", "change": True}, "rb": {"signal": "b"}})
    record = watch(monitor, Feed(lines))
    assert [(event["relation"], event["row"]) for event in record.events()] == [("rb", 150)]
    assert "line 42" in record.warnings[0]
    assert "row 120: time runs backwards by 29.5 s" in record.warnings[1]


def test_a_stream_with_nothing_checkable_is_an_error(build):
    with pytest.raises(LogError, match="none of its 2 rows"):
        watch(build(), Feed([b"t,a,b,c\n", b"0,,,\n", b"0.5,,,\n"]))


def test_a_state_is_tied_to_its_monitor_and_test(build, rich, quiet, tmp_path):
    state, lines = tmp_path / "state", csv(quiet())
    watch(rich, Feed(lines), state=state)
    with pytest.raises(MonitorFileError, match="another monitor"):
        watch(build(), Feed(lines), state=state)
    with pytest.raises(MonitorFileError, match="give --test inverse"):
        watch(rich, Feed(lines), test="direct", state=state)
    write_sealed(state, "state", read_sealed(state, "state") | {"parts": {}})
    with pytest.raises(MonitorFileError, match="does not fit"):
        watch(rich, Feed(lines), state=state)


def test_watching_goes_on_when_saving_fails(build, quiet, tmp_path):
    (tmp_path / "folder").mkdir()
    feed = Feed(csv(quiet(a=[20, 120])))

    def read(size):
        shutil.rmtree(tmp_path / "folder", ignore_errors=True)
        return feed.read(size)

    record = watch(build(), SimpleNamespace(read=read), state=tmp_path / "folder" / "state")
    assert len(record.events()) == 2
    assert ["cannot be written" in text for text in record.warnings] == [True]


def starts(record):
    return [line["row"] for line in record.lines if line["type"] == "start"]


@pytest.mark.parametrize("wild", [4e9, -1e6])
@pytest.mark.parametrize("place", [50, 98, 99])
@pytest.mark.parametrize("first", [0, 90, 99, 100])
def test_one_wild_stamp_does_not_move_the_clock(build, quiet, tmp_path, wild, place, first):
    log, state = quiet(a=[70, 150]), tmp_path / "state"
    log["t"][place] = wild
    header, *rows = csv(log)
    record = watch(build(), Feed([header, *rows[:100]]), state=state, notices=True)
    watch(build(), Feed([header, *rows[first:]], size=7), record, state=state, notices=True)
    assert starts(record) == [70, 150]
    assert {line["type"] for line in record.lines} == {"start", "end"}
    if first == 90:
        assert "skipped 10 rows that had been checked before" in record.warnings


def test_a_rotated_log_is_checked_and_one_that_cannot_be_told_apart_is_loud(build, quiet, tmp_path):
    state, old, new = tmp_path / "state", quiet(), quiet(120, a=[60])
    watch(build(), Feed(csv(old)), state=state)
    again = watch(build(), Feed(csv(new)), state=state)
    assert not again.lines
    assert "NOTHING NEW WAS CHECKED: all 120 rows were skipped" in again.warnings[1]
    new["b"] += 0.1
    rotated = watch(build(), Feed(csv(new)), state=state)
    assert starts(rotated) == [260] and "checked as a new log" in rotated.warnings[1]
    assert not watch(build(), Feed(csv(new)), state=state).lines


@pytest.mark.parametrize("options", [{}, {"resample": 0.5}])
def test_a_wild_stamp_does_not_make_later_readings_late(build, quiet, options):
    log, lines = quiet(a=[150]), [b"t,tag,value\n"]
    log["t"][50] = 4e9
    lines += [f"{t},{c},{log[c][k]}\n".encode() for k, t in enumerate(log["t"]) for c in "abc"]
    options, record = ReadOptions(long="tag,value", **options), Record()
    Watcher(build().calibrated, "inverse", record).watch(Feed(lines), options, Stop)
    assert [line["time"] for line in record.lines] == [75, 75]
    assert "1 wild time stamp" in " ".join(record.warnings)


def test_a_key_that_is_absent_is_a_gap_in_that_signal_alone(build, quiet, tmp_path):
    log = quiet(a=[0, 50])
    records = [{name: float(log[name][k]) for name in log} for k in range(200)]
    for row in (0, 50):
        del records[row]["b"]
    lines = [json.dumps(record).encode() + b"\n" for record in records]
    assert starts(watch(build(), Feed(lines, size=1))) == [0, 50]
    (tmp_path / "log.jsonl").write_bytes(b"".join(lines))
    result = build().check(tmp_path / "log.jsonl")
    assert (len(result.events), result.unchecked) == (2, {"ra": 0, "rb": 2, "rc": 0})


def test_a_state_file_is_written_seldom_and_a_torn_journal_loses_one_line(build, quiet, tmp_path):
    (header, *rows), state = csv(quiet(a=[20, 150])), tmp_path / "state"
    with pytest.raises(Killed):
        watch(build(), Feed([header, *rows[:40]], Killed, size=1), state=state)
    assert read_sealed(state, "state")["rows"] < 40
    journal = tmp_path / "state.journal"
    journal.write_bytes(journal.read_bytes()[:-9])
    with pytest.raises(MonitorFileError, match="give --test inverse"):
        watch(build(), Feed([header]), test="direct", state=state)
    record = watch(build(), Feed([header, *rows[39:]]), state=state)
    assert "resuming after 39 rows" in record.warnings[0] and starts(record) == [150]
    assert not journal.exists()


def test_a_stream_that_stops_is_stale_once_and_then_back(build, quiet):
    record, feed = Record(), Feed(csv(quiet()), size=101)
    watcher = Watcher(build().calibrated, "inverse", record, notices=True, stale=0.3)

    def read(size):
        if len(feed.chunks) == 1:
            time.sleep(0.35)
            watcher.idle()
            watcher.idle()
        return feed.read(size)

    watcher.watch(SimpleNamespace(read=read), ReadOptions(), Stop)
    assert [(line["type"], line["row"]) for line in record.lines] == [("stale", 100), ("back", 100)]
