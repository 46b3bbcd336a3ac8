"""Linear programs: every one that the project solves goes through this package."""

from zonotopes.lp.program import LinearProgram, Solution

__all__ = ["LinearProgram", "Solution"]
