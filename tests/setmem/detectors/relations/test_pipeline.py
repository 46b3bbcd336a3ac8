import numpy as np
import pytest
from scipy.signal import lfilter

from setmem.detectors.relations.kernel.pipeline import record
from setmem.detectors.relations.stored.views import Reading, View
from setmem.records.fields import Coefficients

PREFILTER = Coefficients(numerator=(1.0, 0.5), denominator=(2.0, -1.0, 0.2))


def reading(**keys):
    return Reading(name="r", output="y", terms=("y[-2]", "u**2"), parameters=("a", "b"), **keys)


def expected_rows(y, u, scale):
    lag = 2 * scale
    return np.c_[y[:-lag], u[lag:] ** 2, y[lag:]]


def recorded(one, view, block):
    found = record(one, view, ("y", "u"), block)
    return np.c_[found.regressors, found.outputs], found


@pytest.fixture
def block():
    return np.random.default_rng(0).normal(size=(2, 1500))


@pytest.mark.parametrize("scale", [1, 4, 300])
def test_a_scale_stretches_the_lags_and_averages_the_terms(block, scale):
    rows, found = recorded(reading(), View(scale=scale, warmup=scale - 1), block)
    averaged = lfilter(np.ones(scale) / scale, 1, expected_rows(*block, scale), axis=0)
    assert rows == pytest.approx(averaged[scale - 1 :], abs=1e-12)
    assert found.places[0] == 3 * scale - 1


def test_filters_correlation_and_weight(block):
    one = reading(prefilter=PREFILTER, noise_follows="y")
    rows, found = recorded(one, View(lowpass=0.9, correlate="u"), block)
    y, u = block[:, 2:]
    filtered = lfilter(PREFILTER.numerator, PREFILTER.denominator, expected_rows(*block, 1), axis=0)
    assert rows == pytest.approx(lfilter([0.1], [1, -0.9], filtered * u[:, None], axis=0))
    assert found.weights == pytest.approx(np.sqrt(lfilter([0.19], [1, -0.81], (u * y) ** 2)))


def test_a_gap_is_a_fresh_start(block):
    one, view = reading(prefilter=PREFILTER), View(scale=3, lowpass=0.5, warmup=5)
    block[1, 700] = np.nan
    halves = [recorded(one, view, np.array(half))[0] for half in (block[:, :700], block[:, 701:])]
    assert np.array_equal(recorded(one, view, block)[0], np.vstack(halves))


def test_a_huge_reading_leaves_no_trace_in_an_average(block):
    view = View(scale=4, warmup=3)
    clean = recorded(reading(), view, block)[0]
    block[0, 100] = 1e30
    assert np.array_equal(recorded(reading(), view, block)[0][120:], clean[120:])
