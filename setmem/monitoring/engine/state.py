"""All that an engine remembers, as plain data."""

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from setmem.monitoring.engine.episodes import EpisodesState, Row
from setmem.monitoring.engine.tracker import TrackerState
from setmem.records.schema import Record


class _Packed(Record):
    type: Annotated[str, Field(pattern=r"^[<>|][biuf][1248]$")]
    shape: tuple[Row, ...]
    data: str


def _unpack(given: Any) -> np.ndarray:
    if isinstance(given, np.ndarray):
        return given.copy()
    packed = _Packed.model_validate(given)
    try:
        flat = np.frombuffer(base64.b64decode(packed.data), packed.type)
    except TypeError:
        raise ValueError(f"expected a type of array, got {packed.type}") from None
    return flat.reshape(packed.shape).copy()


def _pack(array: np.ndarray) -> dict[str, Any]:
    data = base64.b64encode(array.tobytes()).decode()
    return {"type": array.dtype.str, "shape": array.shape, "data": data}


ExactArray = Annotated[np.ndarray, PlainValidator(_unpack), PlainSerializer(_pack)]
"""An array, stored bit for bit in base 64, as JSON has no NaN."""


class EngineState(Record):
    """`parts` holds the arrays of each part that has some; `time` is the last stamp."""

    rows: Row
    jumps: Row
    time: float | None
    clock: dict[str, Any] | None
    tracker: TrackerState
    episodes: EpisodesState
    tried: Row
    parts: dict[str, dict[str, ExactArray]]
