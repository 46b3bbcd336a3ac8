import numpy as np
import pytest

import setmem
from setmem.report import plot_state
from setmem.traces.rows import StateTrace
from setmem.traces.thinning import thinned_state


@pytest.fixture(scope="module")
def observing(simulate):
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [[0, 1], [0, 1]], "B": [[2], [0]]}
    plant |= {"C": [[1, 0]], "noise": {"y": 0.1}, "states": ["y", "bias"]}
    return setmem.calibrate({"time": "t", "observers": {"o": {"plant": plant}}}, simulate(0))


@pytest.mark.parametrize("checked", [False, True])
def test_the_report_draws_each_state(observing, simulate, report, checked):
    log = simulate(1, offset=1)
    pictures = report(observing, observing.check(log) if checked else log).pictures()
    assert {"State o.y", "State o.bias"} <= set(pictures)


def test_the_band_is_drawn_round_the_truth(observing, monitor, simulate):
    low, high = plot_state(observing.check(simulate(1)), "o.bias").get_ylim()
    assert 0.8 < low < 1 < high < 1.2
    with pytest.raises(setmem.SetmemError, match="unknown state 'bias'"):
        plot_state(observing.check(simulate(1)), "bias")
    with pytest.raises(setmem.SetmemError, match="expected states"):
        plot_state(monitor.check(simulate(1)))


def test_thinning_keeps_the_widest_ends():
    random = np.random.default_rng(0)
    lower, upper = random.normal(size=(2, 100_000)) + np.array([[-9], [9]])
    thin = thinned_state(StateTrace(None, lower, upper))
    assert len(thin.lower) < 3000
    assert (thin.lower.min(), thin.upper.max()) == (lower.min(), upper.max())
