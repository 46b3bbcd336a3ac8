"""A model file, and a monitor, from healthy logs alone."""

from setmem.suggestion.learning import learn
from setmem.suggestion.suggesting import Suggestion, suggest

__all__ = ["Suggestion", "learn", "suggest"]
