"""A `[systems.NAME]` table: it names a plant, or has the matrices of one."""

from typing import Literal

from pydantic import InstanceOf

from setmem.detectors.relations.table.options import Options
from setmem.linear.inline import SystemMatrices
from setmem.linear.parity_form import Form
from setmem.linear.plant import LinearPlant
from setmem.records.fields import Coefficients


class SystemSection(Options):
    """Without a `form`, it is the minimal one where that can be bounded."""

    plant: InstanceOf[LinearPlant]
    inline: InstanceOf[SystemMatrices] | None = None
    form: Form | None = None
    prefilter: Literal["output-error"] | Coefficients | None = None

    _translated = SystemMatrices.translator()
