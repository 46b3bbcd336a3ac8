"""Signals that switch the plant between operating modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parity import Number, Signal
from setmem.series.smoothing import streaks
from setmem.suggestion.history import History
from setmem.suggestion.roles import is_state
from zonotopes.arrays import Bools, Floats

SETTLE = 15
MAX_SWITCHES = 4

_FEWEST_ROWS = 60  # of a mode that gets relations of its own
_SHORTEST_STAY = 20  # rows, on average: a signal that flips faster is an input, not a mode
_MAX_COMBINATIONS = 32


@dataclass(frozen=True, eq=False)
class Mode:
    """The `rows` at which `when` has held for over `settle` rows. `label` names it."""

    when: str | None
    label: str
    settle: int
    rows: Bools


@dataclass(frozen=True, eq=False)
class Switch:
    """A signal, its state at each row (-1 in a gap), and the modes that the logs show enough of.

    `rare` holds the conditions of the others.
    """

    signal: int
    states: np.ndarray
    modes: tuple[Mode, ...]
    rare: tuple[str, ...]


def find_switches(history: History, signals: Sequence[int], inputs: Sequence[int]) -> list[Switch]:
    """Return the switches that account for most of the signals' spread, with no two alike.

    Of those that are alike, one of the named `inputs` comes first, and then one that is set.
    """
    found: list[Switch] = []
    for signal in sorted(
        signals,
        key=lambda s: (s not in inputs, s not in history.levels, s not in history.set_points),
    ):
        switch = _switch(history, signal)
        if switch and not any(_alike(switch, other) for other in found):
            found.append(switch)
    if len(found) <= MAX_SWITCHES:
        return found
    every = history.values.shape[1] // 5000 + 1
    sample = history.values[signals, ::every]
    spread = sample.std(axis=1) + 1e-300

    def left(switch: Switch) -> float:
        parts = [sample[:, mode.rows[::every]] for mode in switch.modes]
        logs = [np.log(part.std(axis=1) / spread + 0.1).sum() for part in parts if part.size]
        return float(np.mean(logs)) if logs else 0.0

    return sorted(found, key=left)[:MAX_SWITCHES]


def equalities(name: str, values: Floats) -> list[str]:
    """Return for each value the condition that a signal has it."""
    return [f"{Signal(name)} == {Number(value)}" for value in values.tolist()]


def known_modes(history: History, signals: Sequence[int]) -> list[tuple[list[int], str]]:
    """Return conditions that hold in every healthy row, each with the switches that it reads.

    One holds each switch between its lowest and highest state. One more lists their combinations,
    if the logs seem to have shown all that occur, because none of them occurred only once.
    """
    tests = {s: equalities(history.names[s], history.levels[s]) for s in signals}
    conditions = []
    for signal in signals:
        name, (low, high) = Signal(history.names[signal]), history.levels[signal][[0, -1]].tolist()
        conditions.append(([signal], f"{name} >= {Number(low)} and {name} <= {Number(high)}"))
    if 1 < len(signals) <= _MAX_COMBINATIONS // 2:
        states = np.array([np.searchsorted(history.levels[s], history.values[s]) for s in signals])
        states = states[:, history.ages[list(signals)].min(axis=0) > 0]
        visits = states[:, np.diff(states, axis=1, prepend=-1).any(axis=0)]
        seen, counts = np.unique(visits, axis=1, return_counts=True)
        possible = np.prod([len(own) for own in tests.values()], dtype=float)
        if 0 < len(counts) < min(possible, _MAX_COMBINATIONS + 1) and counts.min() > 1:
            each = (
                " and ".join(tests[s][state] for s, state in zip(signals, one, strict=True))
                for one in seen.T
            )
            between = (f"not ({' or '.join(own)})" for own in tests.values())
            conditions.append((list(signals), " or ".join([*each, *between])))
    return conditions


def _switch(history: History, signal: int) -> Switch | None:
    name, values = Signal(history.names[signal]), history.values[signal]
    levels = history.levels.get(signal)
    if levels is not None and is_state(levels):
        states = np.searchsorted(levels, values)
        conditions = equalities(name.name, levels)
        flag = len(levels) == 2 and levels[0] == 0
        if flag and levels[1] != 1:  # off, or on at a set point that may change
            conditions = [f"{name} {sign} 0" for sign in ("<=", ">")]
        labels = ["off", "on"] if flag else [str(Number(level)) for level in levels.tolist()]
    elif (threshold := _off_below(values)) is not None:
        states, labels = (values > threshold).astype(np.int64), ["off", "on"]
        conditions = [f"{name} {sign} {Number(threshold)}" for sign in ("<=", ">")]
    else:
        return None
    changes = int(np.count_nonzero(np.diff(states)))
    stay = len(states) // (changes + 1)
    if stay < _SHORTEST_STAY or changes < (1 if levels is not None else 3):
        return None
    states = np.where(history.ages[signal] > 0, states, -1).astype(np.int8)
    settle = min(SETTLE, stay // 5)
    modes = [
        Mode(when, label, settle, streaks(states == state) > settle)
        for state, (when, label) in enumerate(zip(conditions, labels, strict=True))
    ]
    kept = tuple(mode for mode in modes if np.count_nonzero(mode.rows) >= _FEWEST_ROWS)
    covered = sum(np.count_nonzero(mode.rows) for mode in kept)
    rare = tuple(when for when, mode in zip(conditions, modes, strict=True) if mode not in kept)
    return Switch(signal, states, kept, rare) if covered >= 0.7 * len(states) else None


def _off_below(values: Floats) -> float | None:
    """Return a round threshold, if a signal is either about 0 or well above it."""
    sample = values[:: len(values) // 20_000 + 1]
    top = float(np.quantile(sample, 0.99))
    off, on = np.abs(sample) <= 0.05 * top, sample >= 0.25 * top
    if top <= 0 or min(off.mean(), on.mean()) < 0.02 or np.mean(off | on) < 0.97:
        return None
    return float(f"{0.14 * top:.2g}")


def _alike(one: Switch, other: Switch) -> bool:
    """Tell whether the state of `other` gives that of `one` in nearly every row."""
    pairs = np.bincount(8 * (other.states + 1).astype(np.int64) + one.states + 1, minlength=64)
    return bool(pairs.reshape(8, 8).max(axis=1).sum() >= 0.98 * len(one.states))
