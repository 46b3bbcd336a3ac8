"""Four flotation tanks in series under level control, and a valve that slowly clogs.

The dimensions and the linear valve models are those of Bask and Johansson, "Model-based
supervision of valves in a flotation process". Their logs were never published. The controllers,
the noise and the ways in which the simulated plant departs from its model are ours.
"""

import math

import numpy as np

from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant
from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel

PERIOD = 5.0
CALIBRATION_TIME = 60_000.0
CHECK_TIME = 20_000.0
RAMP = (4_000.0, 14_000.0)
PAPER_CLOGGING = 10.0  # in percent of the valve's travel

GRAVITY = 9.81
SURFACES = np.array([17.0, 25.0, 17.0, 17.0])
DROPS = np.array([0.4, 0.4, 0.8, 1.5])
SET_POINTS = np.array([0.42, 0.40, 0.40, 0.38])
SLOPES = np.array([5.566, 4.158, 5.918, 5.716]) * 1e-4  # m2 of opening for each percent
OFFSETS = np.array([30.02, 61.59, 35.85, -11.66]) * 1e-4
MEAN_INFLOW = 170.0

_BEND = 0.002  # the share by which a valve's slope grows with each percent of travel
_DRIFT = 0.03  # the most by which the pulp changes a valve's flow, as a share
_METER_NOISE = 0.02
_LEVEL_NOISE = 0.002
_BANDWIDTH = 0.012  # of the level loops, in rad/s


def velocities(levels: Floats) -> Floats:
    """Return the speed of the pulp in each valve. The tanks are on the last axis."""
    below = np.concatenate([levels[..., 1:], np.zeros_like(levels[..., :1])], axis=-1)
    return np.sqrt(2 * GRAVITY * np.maximum(levels - below + DROPS, 0))


def steady_openings(inflow: float, levels: Floats = SET_POINTS) -> Floats:
    """Return the valve signals, in percent, that pass an inflow in m3/h at these levels."""
    return (inflow / 3600 / velocities(levels) - OFFSETS) / SLOPES


@lean_kernel
def level_rates(levels: Floats, areas: Floats, inflow: float, rates: Floats) -> None:
    """Write how fast each level moves, for valve openings in m2 and an inflow in m3/s."""
    for tank in range(4):
        head = levels[tank] - (levels[tank + 1] if tank < 3 else 0.0) + DROPS[tank]
        outflow = areas[tank] * math.sqrt(2 * GRAVITY * max(head, 0.0))
        rates[tank] = (inflow - outflow) / SURFACES[tank]
        inflow = outflow


@lean_kernel
def _control(
    inflow: Floats, drift: Floats, lost: Floats, levels: Floats, valves: Floats, work: Floats
) -> None:
    """Run the PI loops. `levels` comes in as noise; `work` holds levels, integrators and gains."""
    true, integrals, gains, usual = work[0], work[1], work[2], work[3]
    areas, rates, halfway = work[4], work[5], work[6]
    for k in range(len(inflow)):
        for i in range(4):
            levels[k, i] += true[i]
            push = gains[i] * (levels[k, i] - SET_POINTS[i])
            integrals[i] = min(max(integrals[i] + push * PERIOD * _BANDWIDTH / 3, 0.0), 100.0)
            valves[k, i] = travel = min(max(integrals[i] + push, 0.0), 100.0)
            area = SLOPES[i] * (travel + _BEND / 2 * (travel - usual[i]) ** 2) + OFFSETS[i]
            areas[i] = max(area * (1 + drift[k, i]) - lost[k, i], 0.0)
        level_rates(true, areas, inflow[k], rates)
        for i in range(4):
            halfway[i] = true[i] + PERIOD / 2 * rates[i]
        level_rates(halfway, areas, inflow[k], rates)
        for i in range(4):
            true[i] += PERIOD * rates[i]


def simulate(
    seed: int | list[int], duration: float, clogging: float = 0.0, valve: int = 2
) -> Columns:
    """Simulate the tanks while the inflow wanders between 50 and 350 m3/h.

    Parameters
    ----------
    seed
        Chooses the inflow, the drift of the valves and the noise.
    duration
        In seconds.
    clogging
        The opening that is lost over the times `RAMP`, in percent of the valve's travel.
    valve
        The valve that clogs, from 1 to 4.
    """
    rng = np.random.default_rng(seed)
    time = np.arange(round(duration / PERIOD)) * PERIOD
    stays = math.ceil(duration / 700)
    lengths = np.column_stack([rng.uniform(400, 1600, stays), rng.uniform(300, 800, stays)])
    plateaus = np.clip(rng.normal(MEAN_INFLOW, 100, stays), 50, 350)
    plateaus[0] = MEAN_INFLOW
    inflow = np.interp(time, np.cumsum(lengths) - lengths.ravel(), np.repeat(plateaus, 2))
    angles = 2 * np.pi * (time[:, None] / rng.uniform(3000, 9000, 4) + rng.random(4))
    lost = np.zeros((len(time), 4))
    lost[:, valve - 1] = SLOPES[valve - 1] * np.interp(time, RAMP, (0, clogging))
    levels = rng.uniform(-_LEVEL_NOISE, _LEVEL_NOISE, (len(time), 4))
    valves, work = np.empty_like(levels), np.zeros((7, 4))
    usual = steady_openings(MEAN_INFLOW)
    work[:4] = SET_POINTS, usual, _BANDWIDTH * SURFACES / (SLOPES * velocities(SET_POINTS)), usual
    _control(inflow / 3600, _DRIFT * np.sin(angles), lost, levels, valves, work)
    return {
        "time": time,
        "inflow": inflow * (1 + rng.uniform(-_METER_NOISE, _METER_NOISE, len(time))),
        **{f"u{tank + 1}": valves[:, tank].copy() for tank in range(4)},
        **{f"h{tank + 1}": levels[:, tank].copy() for tank in range(4)},
    }


def _scenarios(seed: int) -> list[Scenario]:
    rows = round(RAMP[0] / PERIOD) + 1, round(CHECK_TIME / PERIOD) - 1
    return [
        Scenario(
            f"valve {valve} loses {size:g}% of its travel",
            simulate([seed, index], CHECK_TIME, size, valve),
            (InjectedFault(f"valve {valve}", *rows),),
        )
        for index, (valve, size) in enumerate([(2, PAPER_CLOGGING), (2, 2.0), (4, 2.0)], 1)
    ]


PLANT = SimulatedPlant(
    summary="Four simulated flotation tanks under level control, with a valve that slowly clogs",
    models={"measured heads": "flotation.toml"},
    healthy=lambda seed: simulate(seed, CALIBRATION_TIME),
    scenarios=_scenarios,
)
