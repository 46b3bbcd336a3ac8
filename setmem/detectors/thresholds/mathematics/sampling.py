"""From a continuous plant and its observer to a recursion on samples that misses nothing."""

import math
from typing import Any

import numpy as np

from setmem.detectors.thresholds.mathematics.filter_bank import filter_bank
from setmem.detectors.thresholds.mathematics.impulse import Form, Method
from setmem.detectors.thresholds.mathematics.observer import Loop
from setmem.detectors.thresholds.mathematics.system import BilinearSystem, DiscreteSystem
from setmem.detectors.thresholds.stored.observer import Term
from zonotopes.arrays import Floats, spectral_radius


def sample(
    plant: BilinearSystem, loop: Loop, period: float, method: Method, form: Form | None
) -> dict[str, Any]:
    """Return the fields of a `SampledObserver` that follow from the plant and the observer.

    Notes
    -----
    The estimate moves by the plant's own exact step, so that it has no error of discretisation,
    and is corrected by what the continuous observer would do with an error held for one period.
    """
    (outputs, states), size = plant.C.shape, len(loop.dynamics)
    discrete, transition, gain = isinstance(plant, DiscreteSystem), loop.dynamics, loop.gain
    with np.errstate(all="ignore"):
        if not discrete:
            transition = _integrals(loop.dynamics, period)[0]
            gain = _integrals(loop.error_dynamics, period)[1] @ loop.gain
        error_transition = transition - gain @ loop.output
    if (radius := spectral_radius(error_transition)) >= 1:
        raise ValueError(
            f"the observer is unstable when sampled every {period:g}: its error grows by a factor "
            f"of {radius:.4g} a sample. Lower the gains, or sample faster"
        )
    directions, dynamic_terms = _dynamic_terms(plant)
    motion = _at_once(directions) if discrete else _within_period(plant.A, directions, period)
    unmeasured = np.eye(states) - loop.anchor @ plant.C
    unmeasured[np.abs(unmeasured) < 1e-14] = 0
    multiplied = plant.dynamics[..., :-1].reshape(-1, states, states)[1:].any()
    multiplied |= plant.measurement[1:, ..., :-1].any()
    fed_back = np.flatnonzero(unmeasured.any(axis=1) & multiplied)
    lift = np.eye(size, states)
    # The observer's correction for one sample's noise reaches the error at the next sample.
    bank = filter_bank(
        error_transition,
        np.hstack([lift @ motion["response"] @ directions, np.eye(size), gain]),
        np.vstack([loop.feedthrough @ loop.output - loop.readout, unmeasured[fed_back] @ lift.T]),
        method,
        form,
    )
    measured_terms = []
    for parameter, output in np.ndindex(len(plant.measurement), outputs):
        coefficients = plant.measurement[parameter, :, output].copy()
        coefficients[0, :-1] *= parameter > 0
        products = [(k, i, coefficients[k, i]) for k, i in np.argwhere(coefficients).tolist()]
        if products:
            measured_terms.append(Term(parameter=parameter, place=output, products=tuple(products)))
    return {
        "period": period,
        "parameters": len(plant.parameters),
        "signals": plant.dynamics.shape[1] - 1,
        "A": plant.A,
        "C": plant.C,
        "directions": directions,
        "dynamic_terms": dynamic_terms,
        "measured_terms": measured_terms,
        "transition": transition,
        "gain": gain,
        "readout": loop.readout,
        "feedthrough": loop.feedthrough,
        "anchor": loop.anchor,
        "fed_back": fed_back.tolist(),
        "bank": bank,
        **motion,
    }


def _integrals(A: Floats, span: float) -> list[Floats]:
    """Return exp(A span), its integral from 0, and the integral of that."""
    from scipy.linalg import expm

    chain = np.eye(3 * len(A), k=len(A))
    chain[: len(A), : len(A)] = A
    return np.hsplit(expm(chain * span)[: len(A)], 3)


def _dynamic_terms(plant: BilinearSystem) -> tuple[Floats, list[Term]]:
    """Group what each parameter does by direction, so that opposite effects can cancel."""
    states = len(plant.A)
    directions: list[Floats] = []
    products: dict[tuple[int, int], list[tuple[int, int, float]]] = {}
    for parameter, signal, state in np.argwhere(plant.dynamics.any(axis=2)).tolist():
        if parameter == signal == 0 and state < states:
            continue
        vector = plant.dynamics[parameter, signal, :, state]
        coefficient = vector[np.argmax(np.abs(vector) > 0.99 * np.abs(vector).max())]
        direction = vector / coefficient
        same = (np.allclose(direction, known, rtol=1e-14, atol=0) for known in directions)
        place = next((index for index, equal in enumerate(same) if equal), len(directions))
        if place == len(directions):
            directions.append(direction)
        products.setdefault((parameter, place), []).append((signal, state, coefficient))
    terms = [
        Term(parameter=parameter, place=place, products=tuple(found))
        for (parameter, place), found in products.items()
    ]
    return np.column_stack(directions or [np.zeros(states)]), terms


def _at_once(directions: Floats) -> dict[str, Floats]:
    """A discrete plant's terms act at the sample, and nothing lies between two."""
    one = np.eye(len(directions))
    nothing = dict.fromkeys(("mean_response", "wander"), 0 * one)
    return {
        "response": one,
        "peak": one,
        "reach": 0 * directions,
        "spread": 0 * directions,
    } | nothing


def _within_period(A: Floats, directions: Floats, period: float) -> dict[str, Floats]:
    """Bound exp(A s) and its integral on a fine grid, and by their growth inside each cell."""
    cells = min(max(math.ceil(32 * period * np.abs(A).sum(axis=1).max()), 128), 8192)
    width = period / cells
    step, piece, _ = _integrals(A, width)
    _, response, second = _integrals(A, period)
    majorant = np.abs(A)
    np.fill_diagonal(majorant, np.diag(A))
    with np.errstate(all="ignore"):
        growth = np.abs(_integrals(majorant, width)[1])
        peak, wander = np.zeros_like(A), np.zeros_like(A)
        reach, spread = np.zeros_like(directions), np.zeros_like(directions)
        now, running = np.eye(len(A)), -second / period
        for _ in range(cells):
            peak = np.maximum(peak, np.abs(now) + np.abs(now @ A) @ growth)
            wander = np.maximum(wander, np.abs(running) + np.abs(now) @ growth)
            drift = np.abs(now) @ growth @ np.abs(A @ directions)
            reach += width * (np.abs(now @ directions) + drift)
            spread += width * (np.abs((now - response / period) @ directions) + drift)
            now, running = now @ step, running + now @ piece
    if not np.isfinite(peak.sum() + spread.sum()):
        raise ValueError(f"A: it is too fast to follow with samples every {period:g}")
    return {
        "response": response,
        "mean_response": second / period,
        "peak": peak,
        "wander": wander,
        "reach": reach,
        "spread": spread,
    }
