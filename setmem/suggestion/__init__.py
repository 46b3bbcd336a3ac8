"""A first model file, from healthy logs and the names of their inputs and outputs."""

from setmem.suggestion.suggesting import Suggestion, suggest

__all__ = ["Suggestion", "suggest"]
