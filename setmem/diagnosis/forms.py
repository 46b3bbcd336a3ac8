"""The form of a fault, as `[faults]` states it and as a diagnosis tries it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from setmem.records.schema import Record

Form = Literal[
    "offset", "gain", "drift", "stuck", "actuator_offset", "actuator_gain", "coefficient",
    "parameter",
]  # fmt: skip
SENSOR_FORMS: tuple[Form, ...] = ("offset", "gain", "drift", "stuck")
ACTUATOR_FORMS: tuple[Form, ...] = ("actuator_offset", "actuator_gain")
SIGNAL_FORMS: tuple[Form, ...] = (*SENSOR_FORMS, *ACTUATOR_FORMS)
RELATIVE_FORMS = ("gain", "actuator_gain", "coefficient")

_MOST_AT_ONCE = 4


def _listed(given: Any) -> Any:
    if not isinstance(given, str | list | tuple):
        raise ValueError(f"expected a name in quotes, or a list of names, got {given!r:.60}")
    return (given,) if isinstance(given, str) else given


Names = Annotated[
    tuple[Annotated[str, Field(min_length=1)], ...],
    Field(min_length=1, max_length=_MOST_AT_ONCE),
    BeforeValidator(_listed),
]


class FaultTable(Record):
    """An entry of ``[faults]`` with one form.

    Several signals fail at the same row, each by a size of its own; several coefficients share one
    size. `size` limits the sizes. It also `disturbs` those relations, in ways that it cannot state.
    """

    offset: Names | None = None
    gain: Names | None = None
    drift: Names | None = None
    stuck: Names | None = None
    actuator_offset: Names | None = None
    actuator_gain: Names | None = None
    coefficient: Annotated[dict[str, Names], Field(min_length=1)] | None = None
    parameter: Annotated[str, Field(min_length=1)] | None = None
    size: tuple[float, float] | None = None
    disturbs: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(given := self._given()) != 1:
            known = ", ".join([*SIGNAL_FORMS, "coefficient", "parameter"])
            raise ValueError(f"expected one form of {known}, got {' and '.join(given) or 'none'}")
        if len(set(self.signals)) < len(self.signals) or len(self.stuck or ()) > 1:
            wanted = "one signal" if self.stuck else "different signals"
            raise ValueError(f"{self.form}: expected {wanted}, got {list(self.signals)}")
        if self.size and not self.size[0] < self.size[1]:
            raise ValueError(f"size: expected [low, high] with low < high, got {list(self.size)}")
        return self

    def _given(self) -> list[Form]:
        forms: tuple[Form, ...] = (*SIGNAL_FORMS, "coefficient", "parameter")
        return [form for form in forms if getattr(self, form) is not None]

    @property
    def form(self) -> Form:
        """The key that it gives."""
        return self._given()[0]

    @property
    def signals(self) -> tuple[str, ...]:
        """The columns that it spoils."""
        return getattr(self, self.form) if self.form in SIGNAL_FORMS else ()


@dataclass(frozen=True, eq=False)
class Suspect:
    """A fault to try.

    Attributes
    ----------
    name, form
        The form is None if it is only a signature.
    subjects
        What fails, each by a size of its own: columns, one coefficient, or a plant's parameter.
    signature
        The residuals that it can disturb.
    equations
        The equations that hold again once it is allowed for.
    terms
        For a coefficient: by equation, the places of the terms that change.
    limits
        The sizes to try, if not all.
    between_samples
        Whether it moves a continuous plant, where it may begin and end at any instant.
    under_way
        For a drift: that it began before the rows at hand, however long.
    dead_band
        For a stuck sensor: readings up to this magnitude count as 0.
    """

    name: str
    form: Form | None
    subjects: tuple[str, ...]
    signature: frozenset[str]
    equations: frozenset[str] = frozenset()
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    limits: tuple[float, float] | None = None
    between_samples: bool = False
    under_way: bool = False
    dead_band: float = 0.0
