from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from setmem.detectors.interface import ALARM, UNCHECKED, Trace
from setmem.traces.rows import CheckedPiece, ResidualTrace
from setmem.traces.thinning import MAX_BINS, Thinner, thinned


def random_trace(seed, rows):
    random = np.random.default_rng(seed)
    value, bound = random.standard_t(3, rows), random.uniform(0, 30, rows).round()
    skipped = random.random(rows) < random.choice([0, 0.01, 0.9])
    skipped[: random.integers(rows + 1) // 2] = True
    value[skipped] = bound[skipped] = np.nan
    status = np.where(skipped, UNCHECKED, 1 + (np.abs(value) > bound)).astype(np.int8)
    return ResidualTrace(0.1 * np.arange(rows), status, value, bound)


@given(st.integers(0, 999), st.integers(1, 20_000))
def test_every_bin_keeps_its_peaks_its_first_alarm_and_its_gap(seed, rows):
    whole = random_trace(seed, rows)
    thin = thinned(whole)
    assert len(thin.rows) <= 6 * MAX_BINS + 2
    for name in ("time", "status", "value", "bound"):
        np.testing.assert_array_equal(getattr(thin, name), getattr(whole, name)[thin.rows])
    for start in range(0, rows, 7 * thin.width):
        status, value = (each[start : start + thin.width] for each in (whole.status, whole.value))
        kept = thin.rows // thin.width == start // thin.width
        for pick in (np.fmax, np.fmin):
            np.testing.assert_equal(pick.reduce(thin.value[kept]), pick.reduce(value))
        assert (UNCHECKED in status) == (UNCHECKED in thin.status[kept])
        if ALARM in status:
            assert start + np.argmax(status == ALARM) in thin.rows


@given(st.integers(0, 999), st.lists(st.integers(1, 9000), min_size=1, max_size=6, unique=True))
def test_the_pieces_keep_all_that_the_whole_would(seed, ends):
    whole, thinner = random_trace(seed, max(ends)), Thinner(["r"])
    for start, end in pairwise([0, *sorted(ends)]):
        parts = (each[None, start:end] for each in (whole.status, whole.value, whole.bound))
        thinner(CheckedPiece(np.arange(start, end), whole.time[start:end], Trace(*parts, {})))
    np.testing.assert_array_equal(thinner.traces["r"].rows, thinned(whole).rows)
