"""A plant as `[plants.NAME]` declares it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

from parity import Number, ParityError, Signal
from parity.checks import finite_number, items_of, signal_lists
from parity.interop import realise
from parity.limits import MAX_LAG
from parity.matrices import (
    Entries,
    Matrix,
    by_name,
    identity_output,
    in_parameters,
    read_matrix,
    read_range,
    read_ranges,
    read_state_space,
    rows_of,
)
from parity.system import noise_bounds
from setmem.errors import ModelError
from setmem.logs.options import SECONDS_PER_UNIT


@dataclass(frozen=True, init=False, eq=False)
class LinearPlant:
    """``x+ = A x + B u + disturbance w + unknown_inputs d`` and ``y = C x + D u``, plus noise.

    It stands in a model's dictionary under ``plants``, or directly as a detector's ``plant``.

    Parameters
    ----------
    A, B, C, D
        Rows of numbers, or of expressions in the parameters such as ``"-k/m"``. Without C the
        outputs are the states. D is zero when left out.
    inputs, outputs
        The names of the signals u and y.
    continuous
        Whether the first equation gives dx/dt. The inputs are then held over each period.
    period
        The time between samples, which a continuous plant needs.
    parameters
        For each name a known value, or the (low, high) of an unknown constant.
    noise
        Bounds on the errors of sensors. An input that is left out is exact; an output's bound is
        then estimated.
    initial
        For each state, its (low, high) at the first row of a log.
    disturbance
        One column for each w, which may do anything between -1 and 1.
    unknown_inputs
        One column for each d, which has no bound, and is held like the inputs.
    delays
        For some inputs, the rows after which they act.
    scheduling
        Logged signals that the entries may hold like parameters, each with its (low, high). Only
        observers take such a plant.
    states
        The names of the states; x1, x2 and so on when left out.

    Raises
    ------
    ModelError
        Names the entry, parameter or signal at fault.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    continuous: bool
    period: float | None
    parameters: Mapping[str, tuple[float, float]]
    noise: Mapping[str, float]
    initial: tuple[tuple[float, float], ...] | None
    disturbance: Matrix
    unknown_inputs: Matrix
    delays: Mapping[str, int]
    scheduling: Mapping[str, tuple[float, float]]
    states: tuple[str, ...]

    def __init__(
        self,
        A: Entries,
        B: Entries | None = None,
        C: Entries | None = None,
        D: Entries | None = None,
        *,
        inputs: Sequence[str] = (),
        outputs: Sequence[str],
        continuous: bool = False,
        period: float | None = None,
        parameters: Mapping[str, float | Sequence[float]] | None = None,
        noise: Mapping[str, float] | None = None,
        initial: Sequence[Sequence[float]] | None = None,
        disturbance: Entries | None = None,
        unknown_inputs: Entries | None = None,
        delays: Mapping[str, int] | None = None,
        scheduling: Mapping[str, Sequence[float]] | None = None,
        states: Sequence[str] | None = None,
    ) -> None:
        with _as_model_error():
            inputs, outputs = signal_lists(inputs, outputs)
            ranges, order = read_ranges(parameters), len(A := rows_of("A", A))
            logged = _scheduling(scheduling, ranges)
            if not order:
                raise ParityError("A: expected at least one state")
            if inputs and B is None:
                raise ParityError("B: is missing, though there are inputs")
            C = identity_output(order, len(outputs)) if C is None else C
            convert = partial(in_parameters, ranges | logged)

            def columns(name: str, matrix: Entries | None) -> Matrix:
                rows = [[]] * order if matrix is None else rows_of(name, matrix)
                across = "column of the first row", len(rows[0]) if rows else 0
                return read_matrix(name, rows, ("state", order), across, convert)

            matrices = read_state_space((A, B, C, D), len(inputs), len(outputs), convert)
            vars(self).update(
                zip("ABCD", matrices, strict=True),
                inputs=inputs,
                outputs=outputs,
                continuous=continuous,
                period=_period(continuous, period),
                parameters=ranges,
                noise=noise_bounds(noise, (*inputs, *outputs, *logged)),
                initial=None if initial is None else _initial(initial, order),
                disturbance=columns("disturbance", disturbance),
                unknown_inputs=columns("unknown_inputs", unknown_inputs),
                delays=_delays(delays, inputs),
                scheduling=logged,
                states=_state_names(states, order),
            )

    @classmethod
    def from_model(
        cls,
        model: Any,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        uncertainty: float = 0.0,
        noise: Mapping[str, float] | None = None,
        period: float | None = None,
        delays: Mapping[str, int] | None = None,
    ) -> "LinearPlant":
        """Convert a model of python-control or scipy.signal.

        Parameters
        ----------
        model, inputs, outputs, uncertainty, noise, period
            As in `parity.UncertainSystem.from_model`. A discrete model's `dt` is its period.
        delays
            Rows of delay for some inputs, beside any that a discrete model holds. A long one in
            the model is taken out of its states, and is exact.
        """
        with _as_model_error():
            found = realise(model, uncertainty, period, split_delays=True)
            names, outputs = signal_lists(
                found.inputs if inputs is None else inputs,
                found.outputs if outputs is None else outputs,
            )
            if (len(names), len(outputs)) != (len(found.inputs), len(found.outputs)):
                raise ParityError(
                    f"expected the model's {len(found.inputs)} inputs and {len(found.outputs)} "
                    f"outputs, got {len(names)} and {len(outputs)} names"
                )
            more = _delays(delays, names)
        if period is None and not isinstance(model.dt, bool | None):
            period = float(model.dt) or None  # a discrete model's own
        own = dict(zip(names, found.delays, strict=True))
        return cls(
            *found.matrices,
            inputs=names,
            outputs=outputs,
            continuous=found.period is not None,
            period=period,
            parameters=found.parameters,
            noise=noise,
            delays={name: own.get(name, 0) + more.get(name, 0) for name in names},
        )


def acting_inputs(plant: LinearPlant) -> tuple[str, ...]:
    """Return the names of the signals that hold a plant's inputs after their delays."""
    return tuple(f"{u}[-{plant.delays[u]}]" if u in plant.delays else u for u in plant.inputs)


def delayed_signals(plant: LinearPlant) -> dict[str, str]:
    """Return the definitions of those of them that must be derived."""
    pairs = zip(acting_inputs(plant), plant.inputs, strict=True)
    return {name: str(Signal(u, plant.delays[u])) for name, u in pairs if u in plant.delays}


def delayed_inputs(derived: Iterable[str]) -> dict[str, str]:
    """Return, for each of a monitor's `derived` signals that holds a delay, its input."""
    return {name: found[1] for name in derived if (found := re.fullmatch(r"(.+)\[-\d+\]", name))}


def exact_and_noisy(plant: LinearPlant) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the acting inputs without a noise bound, and the signals with one above zero."""
    pairs = zip(acting_inputs(plant), plant.inputs, strict=True)
    exact = tuple(name for name, u in pairs if u not in plant.noise)
    return exact, tuple(name for name, bound in plant.noise.items() if bound)


def nominal(plant: LinearPlant) -> LinearPlant:
    """Return the plant with each parameter at the middle of its range."""
    middles = {name: ((low + high) / 2,) * 2 for name, (low, high) in plant.parameters.items()}
    return altered(plant, parameters=middles)


def with_inputs(plant: LinearPlant, columns: Matrix) -> LinearPlant:
    """Return a copy with more inputs, which have no names and act along these columns."""
    count = len(columns[0])
    return altered(
        plant,
        inputs=(*plant.inputs, *[""] * count),
        B=tuple(row + own for row, own in zip(plant.B, columns, strict=True)),
        D=tuple(row + (Number(0.0),) * count for row in plant.D),
    )


def altered(plant: LinearPlant, **fields: Any) -> LinearPlant:
    """Return a copy with other values of some fields, which are not checked."""
    vars(found := copy(plant)).update(fields)
    return found


def require_period(plant: LinearPlant, logged: float | None) -> None:
    """Refuse logs that miss a discrete plant's period by over 5 %, in whatever unit that is."""
    if plant.period and logged and not plant.continuous:
        units = (*SECONDS_PER_UNIT.values(), 86_400)
        if all(abs(logged / (plant.period * unit) - 1) > 0.05 for unit in units):
            raise ModelError(f"period: expected the logs' {logged:.6g}, got {plant.period:g}")


def refuse_scheduling(plant: LinearPlant) -> None:
    """Refuse a plant whose entries hold signals."""
    if plant.scheduling:
        raise ModelError("its plant has scheduling signals, which only [observers.NAME] takes")


@contextmanager
def _as_model_error() -> Iterator[None]:
    try:
        yield
    except ParityError as error:
        raise ModelError(str(error)) from None


def _period(continuous: bool, period: float | None) -> float | None:
    if not isinstance(continuous, bool):
        raise ParityError(f"continuous: expected true or false, got {continuous!r}")
    if period is None and continuous:
        raise ParityError("period: is missing, though the plant is continuous")
    if period is not None and (period := finite_number("period", period)) <= 0:
        raise ParityError(f"period: expected a positive number, got {period}")
    return period


def _initial(initial: object, states: int) -> tuple[tuple[float, float], ...]:
    rows = items_of("initial", initial, "[low, high] for each state")
    if len(rows) != states:
        raise ParityError(f"initial: expected a range per state ({states}), got {len(rows)}")
    return tuple(read_range(f"initial, row {i}", row) for i, row in enumerate(rows, 1))


def _delays(delays: object, inputs: Sequence[str]) -> dict[str, int]:
    for name, rows in (given := by_name("delays", delays)).items():
        if name not in inputs:
            raise ParityError(f"delays: unknown input {name!r}; expected one of {list(inputs)}")
        if isinstance(rows, bool) or not (isinstance(rows, Integral) and 0 <= int(rows) <= MAX_LAG):
            raise ParityError(f"delay of {name}: expected 0 to {MAX_LAG} whole rows, got {rows!r}")
    return {name: int(rows) for name, rows in given.items() if rows}


def _scheduling(scheduling: object, parameters: Mapping) -> dict[str, tuple[float, float]]:
    found = {}
    for name, ends in by_name("scheduling", scheduling).items():
        if not isinstance(name, str) or name in parameters:
            raise ParityError(f"scheduling: expected a signal that is no parameter, got {name!r}")
        low, high = found[name] = read_range(f"scheduling of {name}", ends)
        if low == high:
            raise ParityError(f"scheduling of {name}: expected [low, high], got only {low:g}")
    return found


def _state_names(states: object, order: int) -> tuple[str, ...]:
    if states is None:
        return tuple(f"x{index + 1}" for index in range(order))
    names = tuple(items_of("states", states, "a list of names"))
    if not all(isinstance(name, str) and name for name in names) or len({*names}) != len(names):
        raise ParityError(f"states: expected distinct names, got {list(names)}")
    if len(names) != order:
        raise ParityError(f"states: expected a name per row of A ({order}), got {len(names)}")
    return names
