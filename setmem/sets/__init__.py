"""Set-membership identification and consistency tests, on arrays."""

from setmem.sets.consistency import Consistency, InverseTest, direct_test, inverse_test
from setmem.sets.feasible import FeasibleSet
from setmem.sets.identification import covering_zonotope, identify

__all__ = [
    "Consistency",
    "FeasibleSet",
    "InverseTest",
    "covering_zonotope",
    "direct_test",
    "identify",
    "inverse_test",
]
