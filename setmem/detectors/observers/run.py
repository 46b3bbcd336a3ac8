"""Set observers at work on a log."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from setmem.detectors.interface import Run, Trace
from setmem.detectors.observers.kernel import arrays as kernel
from setmem.detectors.observers.kernel.arrays import ROUNDING, Observing
from setmem.detectors.observers.kernel.step import advance
from setmem.detectors.observers.mathematics.conditions import unbounded_states, unknown_gain
from setmem.detectors.observers.stored import StoredObserver
from setmem.display.tables import counted
from setmem.notices import Notice
from setmem.records.shapes import COUNT, restore_arrays
from zonotopes.arrays import Floats, Ints
from zonotopes.lp.slices import slices

_LANES = 4  # rows are padded to a multiple of this, for the processor's vector instructions


class Member(NamedTuple):
    """An observer and its name. One that is `merged` has a single residual, and shows no states."""

    name: str
    observer: StoredObserver
    merged: bool = False

    @property
    def residuals(self) -> tuple[str, ...]:
        outputs = self.observer.checked
        return (self.name,) if self.merged else tuple(f"{self.name}.{y}" for y in outputs)


def _signals(one: StoredObserver, names: Sequence[str], merged: bool) -> list[np.ndarray]:
    order, spent = len(one.states), one.unknown.shape[1]
    inputs, sensors, schedule = found = [
        np.zeros(len(group), kernel.SIGNAL) for group in (one.inputs, one.outputs, one.scheduling)
    ]
    for table, group in zip(found, (one.inputs, one.outputs, one.scheduling), strict=True):
        table["place"] = [-1 if name is None else names.index(name) for name in group]
    inputs["scale"], sensors["scale"] = np.split(one.scales[order:], [len(inputs)])
    sensors["noise"], rows = one.noise, np.arange(len(sensors)) - spent
    sensors["row"] = np.minimum(rows, 0) if merged else rows
    reach = np.abs(one.base) + np.abs(one.slopes).sum(axis=0) + one.radius
    sensors["direct"] = reach[order:, order:].any(axis=1)
    low, high, noise = one.ranges.T
    schedule["middle"], schedule["scale"] = (low + high) / 2, (high - low) / 2
    schedule["noise"] = (noise + ROUNDING * (np.abs(low) + np.abs(high))) / schedule["scale"]
    return found


def _terms(one: StoredObserver, first: int, end: int, column: int) -> tuple[list[tuple], int]:
    """Split each slope of some rows into its largest outer product and a rest."""
    order, terms = len(one.states), []
    across = one.scales[:order]
    down = np.r_[across, one.scales[order + len(one.inputs) :]]
    for index, slope in enumerate(one.slopes):
        if not slope[first:end].any():
            continue
        part = np.zeros((len(slope), order))
        part[first:end] = slope[first:end, :order]
        left, sizes, right = np.linalg.svd(part * across / down[:, None], full_matrices=False)
        lead, along = left[:, 0] * down * sizes[0], right[0] / across
        product = np.outer(lead, along)
        rest = np.abs(part - product) + ROUNDING * np.abs(product)
        terms.append(((index, first, end, column, part.any()), lead, along, rest))
        column += 2 if part.any() else 1
    return terms, column


def observing(
    one: StoredObserver, names: Sequence[str], merged: bool = False, judges: bool = True
) -> Observing:
    """Return an observer before its first row. Unless it `judges`, it follows any data."""
    order, (height, width) = len(one.states), one.base.shape
    moving, box = _terms(one, 0, order, one.generators + one.shocks.shape[1])
    seen, noise = _terms(one, order, height, box + order + one.unknown.shape[1])
    columns = -(-(noise + len(one.outputs)) // _LANES) * _LANES
    plans, leads, alongs, rests = zip(*moving, *seen, strict=True) if moving + seen else [()] * 4
    cuts = judges and one.method in ("strips", "constrained")
    settings = one.generators, box, box + order, noise, cuts
    constraints = (one.generators // 2 + len(one.outputs)) * (cuts and one.method == "constrained")
    inputs, sensors, schedule = _signals(one, names, merged)
    inverse, initial = np.linalg.inv(one.basis), np.zeros((0, order))
    if one.initial is not None:
        low, high = one.initial.T
        initial = np.array([low + high, high - low + ROUNDING * np.abs(one.initial).sum(1)]) / 2
    miss = np.abs(one.basis @ inverse - np.eye(order))
    floats = {
        "base": one.base,
        "radius": one.radius + ROUNDING * (np.abs(one.base) + np.abs(one.slopes).sum(axis=0)),
        "slopes": one.slopes,
        "lead": np.reshape(leads, (-1, height)),
        "along": np.reshape(alongs, (-1, order)),
        "rest": np.reshape(rests, (-1, height, order)),
        "shocks": one.shocks * (1 + ROUNDING),
        "unknown": one.unknown,
        "unknown_radius": one.unknown_radius,
        "unknown_gain": unknown_gain(one),
        "basis": one.basis,
        "inverse": inverse,
        "skew": miss + ROUNDING * np.abs(one.basis) @ np.abs(inverse),
        "scales": one.scales[:order],
        "initial": initial,
        "matrix": one.base,
        "weights": np.tile([0.0, 1.0], (len(one.slopes), 1)),
    }
    shapes = {
        "generators": (height + constraints, columns),
        "centers": height + constraints,
        "slack": height + constraints,
        "level": 1,
        "readings": len(sensors),
        "point": width,
        "reach": width,
        "sizes": height,
        "reduced": (order, one.generators),
        "turned": (order, columns),
        "scratch": (3, columns),
    }
    return Observing(
        settings=np.array([(*settings, judges, merged)], kernel.SETTINGS),
        inputs=inputs,
        sensors=sensors,
        schedule=schedule,
        terms=np.array(list(plans), kernel.TERM),
        marks=np.zeros(5, dtype=np.int64),
        **{name: np.array(array, np.float64, order="C") for name, array in floats.items()},
        **{name: np.zeros(shape) for name, shape in shapes.items()},
    )


class ObserverRun(Run):
    """Observers that are fed with blocks whose rows are `signals`."""

    def __init__(self, members: Sequence[Member], signals: Sequence[str], judges: bool = True):
        self._members, self._signals = members, len(signals)
        self._kernels = [observing(m.observer, signals, m.merged, judges) for m in members]
        self._solvers = [
            slices(own.generators.shape[1], constraints)
            if (constraints := len(own.generators) - len(own.base))
            else None
            for own in self._kernels
        ]
        shown = [() if m.merged else m.observer.states for m in members]
        self._names = [f"{m.name}.{x}" for m, own in zip(members, shown, strict=True) for x in own]
        self._rows = _parts([len(member.residuals) for member in members])
        self._shown = _parts([len(own) for own in shown])
        self._states = np.zeros((len(self._names), 2, 0))
        hidden = (unbounded_states(m.observer) for m in members if not m.merged)
        self._unbounded = np.flatnonzero([flag for flags in hidden for flag in flags])

    def feed(self, block: Floats, rows: Ints) -> Trace:
        if block.shape != (self._signals, len(rows)):
            raise ValueError(f"block: expected {self._signals} rows, got shape {block.shape}")
        shape = self._rows[-1].stop, len(rows)
        status, value, bound = np.empty(shape, np.int8), np.empty(shape), np.empty(shape)
        self._states = states = np.empty((len(self._names), 2, len(rows)))
        for own, solver, part, shown in zip(
            self._kernels, self._solvers, self._rows, self._shown, strict=True
        ):
            advance(own, solver, block, rows, status[part], value[part], bound[part], states[shown])
        if len(self._unbounded):
            states[self._unbounded] = [[-np.inf], [np.inf]]
        return Trace(status, value, bound, {})

    def estimates(self) -> dict[str, Floats]:
        return dict(zip(self._names, self._states, strict=True))

    def overflows(self) -> int:
        """Return how often a set has outgrown what is assumed of any state."""
        return sum(int(own.marks[kernel.OVERFLOWS]) for own in self._kernels)

    def notices(self) -> list[Notice]:
        return [
            Notice(
                "scheduling",
                f"a scheduling signal of {member.name} is outside its range in "
                f"{counted(int(count), 'row')}, which it could not check",
            )
            for member, own in zip(self._members, self._kernels, strict=True)
            if (count := own.marks[kernel.STRAYS]) and not member.merged
        ]

    def _arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{index}.{name}": getattr(own, name)
            for index, own in enumerate(self._kernels)
            for name in kernel.STATE
        }

    def state(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        limits = {f"{index}.marks": COUNT for index in range(len(self._kernels))}
        restore_arrays(self._arrays(), state, limits)


def _parts(lengths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(lengths).tolist()
    return [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
