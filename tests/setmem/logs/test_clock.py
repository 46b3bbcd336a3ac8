import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setmem.errors import LogError
from setmem.logs import read_log
from setmem.logs.clock import Clock, sampling_period


def follow(times, period=1.0):
    clock = Clock(period, "run.csv")
    jumps = clock.advance(np.array(times, dtype=float), 0)
    clock.finish()
    return np.flatnonzero(jumps).tolist()


@pytest.mark.parametrize(("jitter", "dropped"), [(0, 0), (0.2, 0.1), (0.4, 0.01), (0.02, 0.3)])
def test_jitter_and_dropped_samples_leave_the_period(jitter, dropped):
    rng = np.random.default_rng(1)
    slots = np.flatnonzero(rng.random(50_000) >= dropped)
    times = 0.1 * (slots + rng.uniform(-jitter, jitter, len(slots)))
    period = sampling_period([times[:100], times[100:]])
    assert period == pytest.approx(0.1, rel=0.005)
    jumps = follow(times, period)
    if jitter < 0.25:
        assert jumps == (np.flatnonzero(np.diff(slots) > 1) + 1).tolist()


def test_what_is_a_jump():
    assert follow([0, 1, 2.45, 3, 4, 5]) == []
    assert follow([0, 1, 2, 100, 101, 102]) == [3]
    assert follow([0, 1, 2, 2, 3, 4]) == [3]
    assert follow([np.nan, 1, np.nan, 3, np.nan, 6, 7]) == [5]
    assert follow([np.nan]) == follow([]) == []


@pytest.mark.parametrize("rows", [5, 500])
@pytest.mark.parametrize("period", [0.1, 0.5, 0.9, 1.1, 2, 60])
def test_another_period_is_named(rows, period):
    with pytest.raises(LogError, match=rf"run\.csv, rows 0 to .* of 1 s, got {period} s"):
        follow(period * np.arange(rows))


def test_time_running_backwards_leaves_the_clock_alone():
    clock = Clock(1.0, "run.csv")
    clock.advance(np.arange(3.0), 0)
    before = clock.state()
    with pytest.raises(LogError, match="row 4: time runs backwards"):
        clock.advance(np.array([3, 2.5]), 3)
    with pytest.raises(LogError, match="row 3: time runs backwards"):
        clock.tick(1.0, 3)
    assert clock.state() == before


@pytest.mark.parametrize("times", [[], [1], [3, 2, 1], [0, 0, 0, 1, 1, 1]])
def test_times_without_a_period(times):
    with pytest.raises(LogError):
        sampling_period([times])


@pytest.mark.parametrize("state", [{}, {"time": "x"}, Clock(1).state() | {"steps": [1] * 99}])
def test_a_damaged_state(state):
    with pytest.raises(LogError, match="damaged"):
        Clock(1).restore(state)


@given(st.integers(0, 10_000), st.integers(1, 50))
def test_any_cutting_gives_the_same_verdicts(seed, size):
    rng = np.random.default_rng(seed)
    steps = rng.choice([1, 0.8, 1.2, 2, 0, -1], 120, p=[0.5, 0.2, 0.2, 0.058, 0.04, 0.002])
    steps[60:] *= rng.choice([1, 1, 3])
    times = np.where(rng.random(120) < 0.05, np.nan, steps.cumsum())

    def outcome(size):
        jumps, clock = [], Clock(1.0)
        try:
            for row in range(0, 120, size or 1):
                state, clock = json.dumps(clock.state(), allow_nan=False), Clock(1.0)
                clock.restore(json.loads(state))
                part = times[row : row + size]
                jumps += list(clock.advance(part, row)) if size else [clock.tick(times[row], row)]
            clock.finish()
        except LogError as error:
            return str(error)
        return jumps, clock.state()

    assert outcome(120) == outcome(size) == outcome(0)


def test_the_measured_heater_logs(data):
    times = {path.stem: read_log(path, [], "Time").time for path in data.glob("tclab/*.csv")}
    period = sampling_period(list(times.values()))
    assert period == pytest.approx(1, abs=1e-3)
    assert sum(len(follow(time, period)) for time in times.values()) == 3
