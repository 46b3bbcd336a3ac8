"""Building blocks for the validated contents of model, monitor and state files."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from zonotopes.arrays import Floats


class Record(BaseModel):
    """A frozen table of a file. Unknown keys and numbers that are not finite are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def _to_array(values: Any) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError("expected numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise ValueError("expected finite numbers")
    return array


Array = Annotated[Floats, PlainValidator(_to_array), PlainSerializer(lambda array: array.tolist())]
"""A finite float array, stored as nested lists. The owner of the field checks its shape."""
