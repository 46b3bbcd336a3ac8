"""Statistical tests, to hold the set-based ones against. They assume noise of zero mean."""

from setmem.statistical.changes import cusum, likelihood_ratio
from setmem.statistical.recursive import RecursiveFit, recursive_least_squares

__all__ = ["RecursiveFit", "cusum", "likelihood_ratio", "recursive_least_squares"]
