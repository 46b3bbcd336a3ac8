"""Building blocks for the validated contents of model, monitor and state files."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    model_serializer,
)

from zonotopes.arrays import Floats


class Record(BaseModel):
    """A frozen table of a file. Unknown keys and numbers that are not finite are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class GrownRecord(Record):
    """A record that has gained the fields `added` since version 2 of the monitor file.

    One that was read without them is written without them. So a monitor keeps the checksum by
    which its state files name it.
    """

    added: ClassVar[tuple[str, ...]] = ()

    def changed(self, **fields: Any) -> Self:
        """Return a validated copy with other values of some fields, and nothing cached."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self).model_validate(given | fields)

    @model_serializer(mode="wrap")
    def _as_read(self, dump: SerializerFunctionWrapHandler) -> Any:
        absent = set(self.added) - self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in absent}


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
