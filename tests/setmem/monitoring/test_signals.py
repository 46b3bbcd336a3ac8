import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, lfilter_zi

from setmem import ModelError
from setmem.monitoring.model.reading import Settings
from setmem.monitoring.model.signals import Deriver, Signals

NUMERATOR, DENOMINATOR = butter(3, 0.2)
FILTER = {"numerator": NUMERATOR.tolist(), "denominator": DENOMINATOR.tolist()}


def compiled(**definitions):
    return Signals(Settings(signals=definitions).signals, definitions)


def derive(x, rows=None, **definitions):
    signals = compiled(**definitions)
    rows = np.arange(len(x)) if rows is None else np.array(rows)
    return Deriver(signals).derive(np.array([x], dtype=float), rows)[0]


def test_signals_may_be_defined_in_any_order():
    found = derive([1, 2, 4, 8], y="z + z[-1]", z="x**2")
    np.testing.assert_array_equal(found, [np.nan, 5, 20, 80])


def test_a_cycle_is_named():
    with pytest.raises(ModelError, match=r"y reads z reads y|z reads y reads z"):
        compiled(y="z[-1]", z="y + x")


def test_no_lag_reaches_across_a_jump():
    found = derive([1, 2, 3, np.nan, 4, 5, 6], [0, 1, 2, -1, 3, 4, 5], y="x[-2]")
    np.testing.assert_array_equal(found, [np.nan, np.nan, 1, np.nan, np.nan, np.nan, 4])


def test_what_is_not_finite_is_a_gap():
    np.testing.assert_array_equal(derive([0, -1, 4], y="1/sqrt(x)"), [np.nan, np.nan, 0.5])


def test_a_filter_starts_at_steady_state_after_each_gap():
    x = 100 + np.random.default_rng(0).normal(size=3000)
    x[1500] = np.nan
    found = derive(x, y={"expression": "x", "filter": FILTER, "warmup": 4})
    for part in (slice(0, 1500), slice(1501, None)):
        start = lfilter_zi(NUMERATOR, DENOMINATOR) * x[part][0]
        expected = lfilter(NUMERATOR, DENOMINATOR, x[part], zi=start)[0]
        expected[:4] = np.nan
        np.testing.assert_allclose(found[part], expected, rtol=1e-11)


def test_the_warm_up_is_the_settling_time_by_default():
    found = derive(np.ones(20), y={"expression": "x", "filter": {"denominator": [1, -0.5]}})
    assert np.isnan(found).sum() == 6  # 0.5 ** 7 is the first tail below 1 %
    np.testing.assert_allclose(found[6:], 2)


@given(st.sets(st.integers(1, 3999), max_size=12), st.sampled_from([1, 40, 1500]))
def test_values_depend_neither_on_cuts_nor_on_restoring(cuts, lag):
    signals = compiled(y=f"z - z[-{lag}]", z={"expression": "x * x[-1]", "filter": FILTER})
    block, rows = np.random.default_rng(1).normal(size=(1, 4000)), np.arange(4000)
    block[0, [70, 2100]], rows[2100] = np.nan, -1
    deriver, parts = Deriver(signals), []
    for part in np.split(np.arange(4000), sorted(cuts)):
        parts.append(deriver.derive(block[:, part], rows[part]))
        state, deriver = deriver.state(), Deriver(signals)
        deriver.restore(state)
    y, z = whole = Deriver(signals).derive(block, rows)
    np.testing.assert_array_equal(np.hstack(parts), whole)
    np.testing.assert_array_equal(y[2101 + lag :], z[2101 + lag :] - z[2101:-lag])


def test_sensor_faults_resolve_through_derived_signals(build):
    monitor = build(
        signals={"sum": "a + half", "half": "b / 2", "spare": "absent"},
        limits={"first": {"signal": "sum"}, "second": {"signal": "b"}},
    )
    assert monitor.faults == {"a": {"first"}, "b": {"first", "second"}}
    assert monitor.columns == ("a", "b")
    assert monitor.warnings == ("no relation uses the derived signals spare",)
