"""Exceptions of the geometry package."""


class SolverError(RuntimeError):
    """A numerical solver stopped without an answer."""


class LimitError(ValueError):
    """The work asked for is above a stated limit."""
