"""The design of a bank: one estimator and one threshold for each fault."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from setmem.detectors.estimators.mathematics.cost import PENALTY, Cost
from setmem.detectors.estimators.mathematics.responses import steady_gains, true_gains
from setmem.detectors.estimators.mathematics.search import SEARCHES, Advance, Method
from setmem.detectors.estimators.mathematics.system import Estimator, System, entry
from setmem.detectors.estimators.mathematics.threshold import Threshold, gain_bounds, threshold
from setmem.display.progress import progress
from setmem.errors import ModelError

_ROUNDS = 4


@dataclass(frozen=True)
class DesignedEstimator:
    """The estimator of one fault, with its threshold and its gains.

    Attributes
    ----------
    estimator
        A_e, W and P.
    threshold
        What the residual cannot exceed without this fault. J_rw is ``threshold.full**2``.
    fault_gain_bound
        An upper bound on the peak gain from the fault. J_rf is its square.
    fault_gain
        The true peak gain from the fault: the least over the middle and corners of the box.
    steady_gain
        The same for a constant fault, and 0 if its sign varies. It decides how soon a slow
        drift is found.
    """

    estimator: Estimator
    threshold: Threshold
    fault_gain_bound: float
    fault_gain: float
    steady_gain: float


def design_bank(
    system: System,
    *,
    method: Method = "scipy",
    seed: int = 0,
    drift_weight: float = 0.5,
    beta: float = 0.5,
) -> dict[str, DesignedEstimator]:
    """Design an estimator for each fault of a system, with the other faults as disturbances.

    Parameters
    ----------
    system
        With uncertain parameters the bank is robust. Without any it is nominal, and A_e is A.
    method
        "scipy" for SLSQP from several Kalman predictors, or "genetic" for the paper's search.
    seed
        Seeds the search.
    drift_weight
        From 0 to 1. The fault gain that is maximised is ``peak**(1 - drift_weight)`` times
        ``steady**drift_weight``. With 0, the paper's choice, an estimator may be blind to drifts.
    beta
        The paper's weight of J_rw against 1 / J_rf, between 0 and 1. It only sets the scale of
        the residual. The weight gamma of their ratio has no effect on the minimiser.

    Returns
    -------
    dict
        By fault, in the system's order.

    Raises
    ------
    UnstablePlantError
        When the box holds an unstable plant.
    setmem.errors.ModelError
        When a fault does not show in the outputs that its estimator may read.

    Notes
    -----
    Minimises equation (57) of Curry and Collins, "Robust fault detection and isolation using
    robust l1 estimation". The search takes J_rw at the worst corners of the box, which it collects
    as it goes, and J_rf at the middle, both from impulse responses. The threshold is then proved
    for the whole box. With n states and p outputs a step of the search costs O(p n^4).
    """
    if method not in SEARCHES:
        raise ValueError(f"method: expected one of {', '.join(SEARCHES)}, got {method!r}")
    if not 0 <= drift_weight <= 1:
        raise ValueError(f"drift_weight: expected a number from 0 to 1, got {drift_weight}")
    if not 0 < beta < 1:
        raise ValueError(f"beta: expected a number between 0 and 1, got {beta}")
    system.matrices.slowest()
    for target in system.faults:
        _require_visible(system, target)
    bank = {}
    with progress("Designing estimators", 2 * len(system.faults)) as advance:
        for index, target in enumerate(system.faults):
            cost = Cost(system, target, drift_weight)
            estimator = _search(cost, method, np.random.default_rng([seed, index]), advance)
            bank[target] = _assess(system, estimator, target, beta)
            advance(1)
    return bank


def _require_visible(system: System, target: str) -> None:
    states, outputs, _ = system.faults[target]
    for _ in system.A:
        outputs = np.abs(outputs) + np.abs(system.C @ states)
        states = system.A @ states
    if not outputs.any():
        raise ModelError(f"faults.{target}: it has no effect on any output")
    if not outputs[system.readable(target)].any():
        raise ModelError(
            f"faults.{target}: it shows only in outputs that faults without a size touch too;"
            " give those faults a size"
        )


def _search(cost: Cost, method: Method, random: np.random.Generator, advance: Advance) -> Estimator:
    """Search on a few plants, add those that turn out worse, and search again."""

    def report(part: float, share: float) -> None:
        advance(part * share)

    starts, left = cost.starts(), 1.0
    cost.watch_worst(starts[cost(starts).argmin()])
    for attempt in range(_ROUNDS):
        left /= 2
        rows = starts[[cost(starts).argmin()]] if attempt else starts
        best = SEARCHES[method](cost, rows, cost.reach, random, partial(report, left))
        starts = np.vstack([best, starts])
        if not cost.watch_worst(best):
            break
    advance(left)
    costs = cost(starts)
    if costs.min() >= PENALTY:
        raise ModelError("found no stable estimator that responds to its fault")
    return Estimator(*(part[0] for part in cost.estimators(starts[[costs.argmin()]])))


def _assess(system: System, estimator: Estimator, target: str, beta: float) -> DesignedEstimator:
    """Prove the threshold, measure the gains, and give P the scale that minimises (57)."""
    fault, box = system.faults[target], system.matrices
    plants = box.samples() if fault.states.any() else box.middle[None]
    peak = true_gains(system, estimator, fault, plants).min()
    step, output = system.joined(box.at(plants), estimator)
    drive, direct = entry(fault, estimator)
    settled = steady_gains(step, drive, output, direct)
    steady = max(settled.min(), -settled.max(), 0)
    limit = threshold(system, estimator, target)
    bound = float(gain_bounds(system, estimator, [fault])[0])
    scale = float(((1 - beta) / beta) ** 0.25 / np.sqrt((limit.full or bound) * bound))
    return DesignedEstimator(
        estimator._replace(projection=scale * estimator.projection),
        limit.scaled(scale),
        scale * bound,
        scale * float(peak),
        scale * float(steady),
    )
