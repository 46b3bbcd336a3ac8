"""Valve identification and the nonlinear clogging observer for the flotation tanks.

After Bask and Johansson, "Model-based supervision of valves in a flotation process".
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from setmem.plants import flotation
from setmem.plants.flotation import DROPS, GRAVITY, SET_POINTS, SURFACES, level_rates, velocities
from setmem.plants.simulation import Columns
from zonotopes.arrays import Floats, finite_array
from zonotopes.compiled import lean_kernel

# How a flow through each valve (columns) moves each level (rows), and what head each valve sees.
_FLOWS = (np.eye(4, k=-1) - np.eye(4)) / SURFACES[:, None]
_HEADS = np.eye(4) - np.eye(4, k=1)


@dataclass(frozen=True)
class Valves:
    """Openings ``slopes * u + offsets``, in m2 for signals u in percent."""

    slopes: Floats
    offsets: Floats

    @property
    def alarm_levels(self) -> Floats:
        """The paper's constant thresholds on the clogging: a tenth of the full opening."""
        return 0.1 * (100 * self.slopes + self.offsets)


PAPER_VALVES = Valves(flotation.SLOPES, flotation.OFFSETS)


@dataclass(frozen=True)
class ThauTest:
    """The observer converges in the tested region if `lipschitz` is below `ratio`.

    `ratio` is 1 / (2 max eig P) for ``M' P + P M = -I``, and 0 when the error matrix M is unstable.
    """

    ratio: float
    lipschitz: float

    @property
    def passed(self) -> bool:
        return self.lipschitz < self.ratio


def _columns(log: Columns) -> tuple[Floats, Floats, Floats, Floats]:
    time = finite_array("time", log["time"], None)
    levels, signals = (
        finite_array(letter, np.column_stack([log[f"{letter}{n}"] for n in "1234"]), len(time), 4)
        for letter in "hu"
    )
    return time, finite_array("inflow", log["inflow"], len(time)) / 3600, levels, signals


def identify_valves(log: Columns, window: int = 100) -> Valves:
    """Fit each valve by least squares to the volume that passed it in each `window` of samples.

    That volume is the inflow less what the tanks up to the valve have gained.
    """
    time, inflow, levels, signals = _columns(log)
    edges = np.arange(0, len(time), window)
    if len(edges) < 3:
        raise ValueError(f"log: expected more than {2 * window} samples, got {len(time)}")

    def integrals(values: Floats) -> Floats:
        steps = (values[:-1].T * np.diff(time)).T
        return np.add.reduceat(steps[: edges[-1]], edges[:-1])

    stored = np.cumsum(np.diff(levels[edges], axis=0) * SURFACES, axis=1)
    passed = integrals(inflow)[:, None] - stored
    speeds = velocities(levels)
    regressors = np.stack([integrals(signals * speeds), integrals(speeds)], axis=-1)
    fits = [np.linalg.lstsq(regressors[:, valve], passed[:, valve])[0] for valve in range(4)]
    return Valves(*np.transpose(fits))


def _jacobian(areas_by_speed: Floats, speeds: Floats) -> Floats:
    """Differentiate the rates of (levels, lost openings) with respect to themselves."""
    top = np.hstack([_FLOWS * (GRAVITY * areas_by_speed) @ _HEADS, -_FLOWS * speeds])
    return np.pad(top, ((0, 4), (0, 0)))


def _working_jacobian() -> Floats:
    speeds = velocities(SET_POINTS)
    return _jacobian(flotation.MEAN_INFLOW / 3600 / speeds**2, speeds)


def clogging_gain(speed: float = 1.0) -> Floats:
    """Return an 8 x 4 gain on the level errors, whose fast poles are near ``-speed``.

    The gain of the clogging is the orthogonal factor of its effect on the levels, which splits
    the error into four independent second-order systems.
    """
    jacobian = _working_jacobian()
    left, _, right = np.linalg.svd(jacobian[:4, 4:])
    return np.vstack([jacobian[:4, :4] + speed * np.eye(4), speed * (left @ right).T])


def thau_test(
    gain: ArrayLike, level_range: float, clogging: float = 0.5, valves: Valves = PAPER_VALVES
) -> ThauTest:
    """Apply Thau's sufficient condition around the working point, for any valve signals.

    Parameters
    ----------
    gain
        As from `clogging_gain`.
    level_range
        How far true and estimated levels may be from their set points, in metres.
    clogging
        The largest clogging, true or estimated, as a share of the full opening.
    valves
        The valve models.

    Notes
    -----
    The Jacobian is affine in each valve's speed and in its opening over that speed, so its largest
    distance from the working point is bounded at the corners of a box around those.
    """
    from scipy.linalg import solve_continuous_lyapunov

    working = _working_jacobian()
    error = working - finite_array("gain", gain, 8, 4) @ np.eye(4, 8)
    ratio = 0.0
    if np.linalg.eigvals(error).real.max() < 0:
        ratio = 0.5 / np.linalg.eigvalsh(solve_continuous_lyapunov(error.T, -np.eye(8)))[-1]
    heads = (
        _HEADS @ SET_POINTS + DROPS + np.outer([-1, 1], level_range * np.abs(_HEADS).sum(axis=1))
    )
    if heads.min() <= 0:
        return ThauTest(ratio, math.inf)
    speeds, full = np.sqrt(2 * GRAVITY * heads), 100 * valves.slopes + valves.offsets
    quotients = np.array([valves.offsets - clogging * full, full])[:, None] / speeds
    extremes = np.array([quotients.min(axis=(0, 1)), quotients.max(axis=(0, 1))])
    corners = [(list(sides), range(4)) for sides in itertools.product((0, 1), repeat=4)]
    lipschitz = max(
        np.linalg.norm(_jacobian(extremes[first], speeds[second]) - working, 2)
        for first, second in itertools.product(corners, corners)
    )
    return ThauTest(float(ratio), float(lipschitz))


def estimate_clogging(
    log: Columns, gain: ArrayLike | None = None, valves: Valves = PAPER_VALVES
) -> Floats:
    """Return the opening that each valve has lost, in m2, one row a sample.

    The levels are interpolated between samples. The default gain is `clogging_gain()`.
    """
    time, inflow, levels, signals = _columns(log)
    gains = finite_array("gain", clogging_gain() if gain is None else gain, 8, 4)
    substeps = math.ceil(10 * np.diff(time).max(initial=0.0) * np.linalg.norm(gains, 2))
    states = np.zeros((len(time), 8))
    states[:1, :4] = levels[:1]
    areas = valves.slopes * signals + valves.offsets
    _observe(time, inflow, levels, areas, gains, max(substeps, 1), states, np.zeros((3, 4)))
    return states[:, 4:]


@lean_kernel
def _observe(
    time: Floats,
    inflow: Floats,
    levels: Floats,
    areas: Floats,
    gain: Floats,
    substeps: int,
    states: Floats,
    work: Floats,
) -> None:
    opening, rates, error = work[0], work[1], work[2]
    for k in range(len(time) - 1):
        state, step = states[k + 1], (time[k + 1] - time[k]) / substeps
        for i in range(8):
            state[i] = states[k, i]
        for substep in range(substeps):
            for i in range(4):
                opening[i] = areas[k, i] - state[4 + i]
                error[i] = (
                    levels[k, i] + (levels[k + 1, i] - levels[k, i]) * substep / substeps - state[i]
                )
            level_rates(state, opening, inflow[k], rates)
            for i in range(8):
                state[i] += step * rates[i] if i < 4 else 0.0
                for j in range(4):
                    state[i] += step * gain[i, j] * error[j]
