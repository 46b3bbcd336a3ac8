"""Derived signals: expressions in other signals, optionally filtered."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from operator import itemgetter
from types import MappingProxyType
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt, model_validator

from parity.expressions import max_lag, signal_names
from parity.filters import Filter
from parity.parser import parse_expression
from parity.stack_machine import compile_program, evaluate
from setmem.errors import ModelError
from setmem.records.fields import Coefficients, ExpressionText
from setmem.records.schema import Record
from setmem.records.shapes import COUNT, restore_arrays
from setmem.series.filtering import filter_block
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel

MAX_HISTORY = 2 * 10**7
"""The most values kept for lags: the number of signals times the largest lag."""

_CHUNK = 1024
_FORGOTTEN = 1e-11
_LAG, _WARMUP, _FIRST_TAP, _END_TAP, _RESTART, _FIRST_ROW = range(6)
_NUMERATOR, _DENOMINATOR, _STEADY = range(3)
_CURSOR, _SINCE_JUMP, _AGES = range(3)


class Definition(Record):
    """One entry of ``[signals]``. Without a `warmup`, it takes the filter's settling time."""

    expression: ExpressionText
    filter: Coefficients | None = None
    warmup: Annotated[StrictInt, Field(ge=0, le=10**9)] = 0

    @model_validator(mode="wrap")
    @classmethod
    def _complete(cls, given: Any, validate: Callable[[Any], "Definition"]) -> "Definition":
        if not isinstance(given, str | Mapping | cls):
            raise ValueError(f"expected an expression in quotes or a table, got {given!r:.60}")
        found = validate({"expression": given} if isinstance(given, str) else given)
        if found.filter is None or "warmup" in found.model_fields_set:
            return found
        return found.model_copy(update={"warmup": found.filter.filter().settling()})


class Signals:
    """The log columns and derived signals behind the `wanted` names.

    `names` holds the `columns` first, and then the derived signals, each after those it reads.
    `outputs` holds the wanted names, once each. `restarts` gives, for some derived signals, a
    longer warm-up for every start but the log's first.
    """

    def __init__(
        self,
        definitions: Mapping[str, Definition],
        wanted: Iterable[str],
        restarts: Mapping[str, int] = MappingProxyType({}),
    ) -> None:
        parsed = {name: parse_expression(each.expression) for name, each in definitions.items()}
        self._reads = {name: signal_names(expression) for name, expression in parsed.items()}
        try:
            order = list(TopologicalSorter(self._reads).static_order())
        except CycleError as cycle:
            path = cycle.args[1][::-1]
            raise ModelError(
                f"signals.{path[0]}: is defined in terms of itself ({' reads '.join(path)}); "
                "a derived signal needs a name of its own"
            ) from None
        self.outputs = tuple(dict.fromkeys(wanted))
        needed = self.behind(self.outputs)
        self.columns = tuple(name for name in needed if name not in definitions)
        derived = [name for name in order if name in definitions and name in needed]
        self.names = (*self.columns, *derived)
        if not self.columns:
            raise ModelError("nothing to monitor: the model reads no column of the log")
        self.definitions = [definitions[name] for name in derived]
        self.program = compile_program([parsed[name] for name in derived], self.names)
        self.lags = [max_lag(parsed[name]) for name in derived]
        self.restarts = [max(restarts.get(name, 0), definitions[name].warmup) for name in derived]
        begins: dict[str, int] = {}
        for name, lag in zip(derived, self.lags, strict=True):
            before = [begins[n] + definitions[n].warmup for n in self._reads[name] if n in begins]
            begins[name] = lag + max(before, default=0)
        self.first_rows = list(begins.values())
        if max(self.lags, default=0) * len(self.names) > MAX_HISTORY:
            raise ModelError(
                f"signals: expected at most {MAX_HISTORY:,} past values, got {len(self.names)} "
                f"signals with lags up to {max(self.lags):,}"
            )

    def sources(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the log columns on which these signals depend."""
        return tuple(name for name in self.behind(names) if name not in self._reads)

    def picker(self, names: Sequence[str]) -> Callable[[Floats], Floats]:
        """Return the function that takes the rows `names` from a block of the outputs."""
        if tuple(names) == self.outputs[: len(names)]:
            return itemgetter(slice(len(names)))
        rows = np.array([self.outputs.index(name) for name in names], dtype=np.intp)
        return lambda block: block.take(rows, 0)

    def behind(self, names: Iterable[str]) -> dict[str, None]:
        """Return these signals and all that they depend on, in order of discovery."""
        found: dict[str, None] = {}
        pending = list(names)[::-1]
        while pending:
            if (name := pending.pop()) not in found:
                found[name] = None
                pending += self._reads.get(name, ())[::-1]
        return found


@lean_kernel
def _settle(values: Floats, rows: Ints, taps: Floats, delays: Floats, plan: Ints, age: int) -> int:
    """Filter `values` in place, afresh after each gap, and blank the warm-up.

    `age` counts the samples since the last gap; its new value is returned.
    """
    first, end = plan[_FIRST_TAP], plan[_END_TAP]
    start = 0
    while start < len(values):
        stop = start
        while stop < len(values) and math.isfinite(values[stop]):
            stop += 1
        if stop > start and end > first:
            if age == 0:
                for i in range(first, end):
                    delays[i] = taps[_STEADY, i] * values[start]
            numerator, denominator = taps[_NUMERATOR][first:end], taps[_DENOMINATOR][first:end]
            filter_block(numerator, denominator, delays[first:end], values[start:], stop - start)
            for k in range(start, stop):
                if not math.isfinite(values[k]):
                    values[k] = math.nan
        warmup = plan[_WARMUP] if rows[start] - age <= plan[_FIRST_ROW] else plan[_RESTART]
        for k in range(start, min(stop, start + warmup - age)):
            values[k] = math.nan
        age += stop - start
        if stop < len(values):
            values[stop], age = math.nan, 0
        start = stop + 1
    return age


@lean_kernel
def _derive(
    block: Floats,
    rows: Ints,
    out: Floats,
    outputs: Ints,
    code: Ints,
    constants: Floats,
    starts: Ints,
    plans: Ints,
    taps: Floats,
    window: Floats,
    delays: Floats,
    counters: Ints,
    stack: Floats,
) -> None:
    """Write the signals numbered `outputs` to `out`. `window` holds the recent past of all."""
    columns, samples = block.shape
    history = (window.shape[1] - _CHUNK) // 2
    for done in range(0, samples, _CHUNK):
        count, cursor = min(_CHUNK, samples - done), counters[_CURSOR]
        if cursor + count > window.shape[1]:
            for i in range(len(window)):
                for k in range(history):
                    window[i, k] = window[i, cursor - history + k]
            cursor = history
        for i in range(columns):
            values, given = window[i][cursor:], block[i][done:]
            for k in range(count):
                values[k] = given[k]
        since, numbers = 0, rows[done:]
        for j in range(len(plans)):
            values = window[columns + j][cursor : cursor + count]
            evaluate(
                code, constants, starts[j], starts[j + 1], window, cursor, count, stack, values
            )
            since, lag = counters[_SINCE_JUMP], plans[j, _LAG]
            for k in range(count):  # no lag reaches across a jump in time
                since = 0 if numbers[k] < 0 else since + 1
                if since <= lag:
                    values[k] = math.nan
            counters[_AGES + j] = _settle(
                values, numbers, taps, delays, plans[j], counters[_AGES + j]
            )
        for i in range(len(outputs)):
            values, result = window[outputs[i]][cursor:], out[i][done:]
            for k in range(count):
                result[k] = values[k]
        counters[_CURSOR], counters[_SINCE_JUMP] = cursor + count, since


class Deriver:
    """Computes the derived signals of one log. The values do not depend on where blocks are cut."""

    def __init__(self, signals: Signals) -> None:
        taps, plans, first = [np.empty((3, 0))], [], 0
        for definition, lag, *restart in zip(
            signals.definitions, signals.lags, signals.restarts, signals.first_rows, strict=True
        ):
            taps.append(_taps(definition.filter))
            plans.append((lag, definition.warmup, first, first + taps[-1].shape[1], *restart))
            first += taps[-1].shape[1]
        code, constants, starts, depth = signals.program
        self._history = max(signals.lags, default=0)
        self._window = np.full((len(signals.names), 2 * self._history + _CHUNK), np.nan)
        self._delays = np.zeros(first)
        self._counters = np.zeros(_AGES + len(plans), dtype=np.int64)
        self._counters[_CURSOR] = self._history
        self._idle = not plans
        self._outputs = np.array([signals.names.index(name) for name in signals.outputs], np.int64)
        self._arguments = (
            *(code, constants, starts, np.array(plans, dtype=np.int64), np.hstack(taps)),
            *(self._window, self._delays, self._counters, np.empty((depth, _CHUNK))),
        )

    def derive(self, block: Floats, rows: Ints) -> Floats:
        """Return the outputs for the next block of columns."""
        if self._idle:
            return block
        out = np.empty((len(self._outputs), len(rows)))
        _derive(block, rows, out, self._outputs, *self._arguments)
        return out

    def state(self) -> dict[str, np.ndarray]:
        """Return copies of all that it remembers."""
        cursor = self._counters[_CURSOR]
        return {
            "past": self._window[:, cursor - self._history : cursor].copy(),
            "delays": self._delays.copy(),
            "counters": self._counters[_SINCE_JUMP:].copy(),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()`. Raises ValueError or KeyError when it does not fit."""
        past, counters = self._window[:, : self._history], self._counters[_SINCE_JUMP:]
        own = {"past": past, "delays": self._delays, "counters": counters}
        restore_arrays(own, state, {"counters": COUNT})
        self._counters[_CURSOR] = self._history


def _taps(coefficients: Coefficients | None) -> Floats:
    """Return numerator, denominator and the delays under a steady input of 1, of equal length."""
    if coefficients is None:
        return np.empty((3, 0))
    given = coefficients.filter()
    taps = np.zeros((3, max(len(given.numerator), len(given.denominator))))
    taps[_NUMERATOR, : len(given.numerator)] = given.numerator
    taps[_DENOMINATOR, : len(given.denominator)] = given.denominator
    gain = math.fsum(given.numerator) / math.fsum(given.denominator)
    taps[_STEADY, :-1] = np.cumsum((taps[_NUMERATOR] - gain * taps[_DENOMINATOR])[:0:-1])[::-1]
    return taps


def long_restarts(definitions: Mapping[str, Definition], proved: Iterable[str]) -> dict[str, int]:
    """Return warm-ups for the filters behind the `proved` signals, after which no restart shows.

    A filter starts from a steady state. A model may hold that for true at the start of a log, but
    not after a gap, so a proof must wait until the difference is lost in rounding.
    """
    if not (names := list(proved)):
        return {}
    return {
        name: _forgetting(one.filter.filter())
        for name in Signals(definitions, names).behind(names)
        if (one := definitions.get(name)) and one.filter
    }


def _forgetting(given: Filter) -> int:
    """Return when a trace is about 1e-22: below the rounding, also of an input 10^6 times smaller.

    No response is computed that far, so its poles alone take it the second half of the way.
    """
    return given.settling(_FORGOTTEN) + Filter([1.0], given.denominator).settling(_FORGOTTEN)
