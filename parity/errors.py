"""Exceptions of the parity package."""

_CONTEXT = 30


class ParityError(ValueError):
    """A formula, model or filter cannot be used as it was given."""


class FormulaError(ParityError):
    """A text is not a valid expression or formula.

    Parameters
    ----------
    cause : str
        What was expected, and what was found.
    text : str
        The whole text.
    position : int
        Index in `text` of the first character at fault. The message counts from 1.
    """

    def __init__(self, cause: str, text: str, position: int) -> None:
        super().__init__(cause, text, position)
        self.cause = cause
        self.text = text
        self.position = position

    def __str__(self) -> str:
        start, stop = max(self.position - _CONTEXT, 0), self.position + _CONTEXT
        excerpt = "..." * (start > 0) + self.text[start:stop] + "..." * (stop < len(self.text))
        return f"character {self.position + 1} of {excerpt!r}: {self.cause}"
