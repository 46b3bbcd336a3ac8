import numpy as np
import pytest

from benchmarks.thresholds.plants import one_level_model, variant
from setmem import calibrate
from setmem.detectors.thresholds.table.section import ThresholdSection
from setmem.plants import flotation
from setmem.plants.flotation import CHECK_TIME, PLANT, SET_POINTS, SLOPES, simulate
from setmem.plants.flotation_clogging import (
    PAPER_VALVES,
    clogging_gain,
    estimate_clogging,
    identify_valves,
    thau_test,
)


@pytest.fixture(scope="module")
def healthy():
    return PLANT.healthy(0)


def test_the_working_point_and_the_range_of_the_inflow(healthy):
    assert flotation.steady_openings(170) == pytest.approx([24.16, 25.73, 13.84, 15.64], abs=0.01)
    assert (healthy["inflow"].min(), healthy["inflow"].max()) == pytest.approx((50, 350), rel=0.03)
    assert [np.median(healthy[f"h{tank}"]) for tank in "1234"] == pytest.approx(
        SET_POINTS, abs=0.02
    )


def test_each_clogged_valve_is_named(healthy):
    monitor = calibrate(variant("flotation.toml"), healthy)
    for seed in range(1, 21):
        assert monitor.check(simulate(seed, CHECK_TIME)).consistent
        valve = seed % 4 + 1
        events = monitor.check(simulate(seed, CHECK_TIME, 10, valve)).events
        assert events[0].time > flotation.RAMP[0]
        assert {event.candidates[0] for event in events} == {f"valve {valve}"}


@pytest.mark.parametrize(
    ("model", "valve"),
    [(variant("flotation_linear.toml", rate=0), 2), (one_level_model(), 4)],
    ids=["constant uncertainty", "one level"],
)
def test_the_linearised_models_find_a_clogging(model, valve):
    monitor = calibrate(model, simulate(0, CHECK_TIME))
    event = monitor.check(simulate(0, CHECK_TIME, 10, valve)).events[0]
    assert event.time > flotation.RAMP[0]
    assert event.candidates[0] == f"valve {valve}"


def test_the_linear_model_is_the_tangent_of_the_tanks():
    found = ThresholdSection.model_validate(
        variant("flotation_linear.toml")["thresholds"]["tanks"]
    ).formulation
    assert len(found.plant.parameters) == 26
    point = dict(zip(["u1", "u2", "u3", "u4"], flotation.steady_openings(170) + 0.02, strict=True))
    signals = [1, *((point | {"inflow": 170.1})[name] for name in found.expressions)]
    levels, rates = SET_POINTS + np.array([1, -2, 0, 3]) * 1e-3, np.zeros(4)
    areas = SLOPES * [*point.values()] + flotation.OFFSETS
    flotation.level_rates(levels, areas, 170.1 / 3600, rates)
    linear = np.einsum("kil,k,l", found.plant.dynamics[0], signals, [*levels, 1])
    assert linear == pytest.approx(rates, abs=0.01 * abs(rates).max())


def test_identification_finds_the_valves(healthy):
    valves = identify_valves(healthy)
    assert valves.slopes == pytest.approx(PAPER_VALVES.slopes, rel=0.03)
    assert valves.offsets == pytest.approx(PAPER_VALVES.offsets, abs=3e-4)


def test_the_nonlinear_observer_estimates_the_lost_opening():
    lost = estimate_clogging(simulate(1, CHECK_TIME, 10))[-1000:].mean(axis=0)
    assert lost == pytest.approx([0, 10 * SLOPES[1], 0, 0], abs=5e-4)


def test_thaus_condition():
    printed = np.vstack([6 * np.eye(4), 0.04 * np.eye(4)])
    assert thau_test(printed, 0.1).ratio == pytest.approx(0.00037, abs=1e-5)
    assert thau_test(printed * np.repeat([1, -1], 4)[:, None], 0.1).ratio == 0
    assert thau_test(clogging_gain(), 0.03).passed
    assert not thau_test(clogging_gain(), 0.1).passed
    assert not thau_test(clogging_gain(), 0.3).passed
