"""A `[systems.NAME]` table: it names a plant, or has the matrices of one."""

from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, InstanceOf, NonNegativeFloat, PositiveFloat

from setmem.detectors.relations.table.options import Options
from setmem.linear.parity_form import Form
from setmem.linear.plant import LinearPlant
from setmem.linear.references import by_plant
from setmem.records.fields import Coefficients, MatrixText, Range


class SystemOptions(Options):
    """The keys of both forms. Without a `form`, it is the minimal one where that can be bounded."""

    form: Form | None = None
    prefilter: Literal["output-error"] | Coefficients | None = None


class PlantSystem(SystemOptions):
    """The table that names a plant."""

    plant: InstanceOf[LinearPlant]


class MatrixSystem(SystemOptions):
    """The table with matrices of its own, which are continuous if it has a period."""

    inputs: tuple[str, ...] = ()
    outputs: Annotated[tuple[str, ...], Field(min_length=1)]
    A: MatrixText
    B: MatrixText | None = None
    C: MatrixText
    D: MatrixText | None = None
    parameters: dict[str, Range] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] | None = None
    period: PositiveFloat | None = None
    form: Form = "characteristic"

    @cached_property
    def plant(self) -> LinearPlant:
        """Its plant."""
        return LinearPlant(
            self.A,
            self.B,
            self.C,
            self.D,
            inputs=self.inputs,
            outputs=self.outputs,
            continuous=self.period is not None,
            period=self.period,
            parameters=self.parameters,
            noise=self.noise,
        )


SystemSection = Annotated[PlantSystem | MatrixSystem, by_plant(PlantSystem, MatrixSystem)]
