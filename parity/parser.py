"""Text to expression trees. Nothing is ever evaluated as Python."""

import math
import re
from typing import NamedTuple

from parity.errors import FormulaError, ParityError
from parity.expressions import (
    COMPARISON,
    CONDITIONS,
    FUNCTIONS,
    NOT,
    OR,
    POWER,
    PRECEDENCE,
    PRODUCT,
    SIGN,
    Call,
    Expression,
    Number,
    Operation,
    Signal,
    has_condition,
    is_plain_name,
    negate,
)
from parity.limits import MAX_LAG, MAX_NAME_LENGTH, MAX_NESTING, MAX_TOKENS

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<symbol>\*\*|[<>=!]=|[-+*/^()\[\],~<>])
      | (?P<quoted>`(?:[^`]++|``)*+`)
      | (?P<name>(?:(?![=!]=)[^-+*/^()\[\],~<>`\s])+)
      | (?P<unclosed>`)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """A piece of text. The kind of an operator or bracket is its own spelling."""

    kind: str
    text: str
    position: int


def _tokenize(text: str) -> list[Token]:
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        kind, word, position = str(match.lastgroup), match.group(), match.start()
        if len(tokens) == MAX_TOKENS:
            cause = f"too long: the limit is {MAX_TOKENS} names, numbers and operators"
            raise FormulaError(cause, text, position)
        if kind == "unclosed":
            raise FormulaError("this back quote is never closed", text, position)
        if kind == "symbol":
            kind = "**" if word == "^" else word
        elif kind == "quoted":
            word = word[1:-1].replace("``", "`")
        if not 0 < len(word) <= MAX_NAME_LENGTH:
            cause = f"expected a name or number of 1 to {MAX_NAME_LENGTH} characters"
            raise FormulaError(f"{cause}, got {len(word)}", text, position)
        if kind == "name" and not is_plain_name(word):
            bad = next(i for i in range(len(word)) if not is_plain_name(word[: i + 1]))
            hint = _HINTS.get(word[bad], _QUOTE_HINT)
            raise FormulaError(f"unexpected character {word[bad]!r}; {hint}", text, position + bad)
        tokens.append(Token(kind, word, position))
    return [*tokens, Token("end", "", len(text))]


_QUOTE_HINT = "put a name with spaces or symbols between `back quotes`"
_HINTS = {
    "=": "write ~ between the two sides of a formula, and == to compare",
    "%": f"write mod for a remainder, or {_QUOTE_HINT}",
    "&": f"write and between conditions, or {_QUOTE_HINT}",
    "|": f"write or between conditions, or {_QUOTE_HINT}",
}
_INFIX = PRECEDENCE | {"mod": PRODUCT} | {k: v for k, v in CONDITIONS.items() if k != "not"}
_Tree = tuple[Expression, int]  # with its height, which bounds every later recursion over it


class Parser:
    """A cursor over the tokens of one text, which reads expressions by precedence climbing."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise ParityError(f"expected the text of a formula, got {type(text).__name__}")
        self._text = text
        self._tokens = _tokenize(text)
        self._index = 0

    @property
    def token(self) -> Token:
        """The next token."""
        return self._tokens[self._index]

    def error(self, cause: str, token: Token) -> FormulaError:
        """Return the error for `cause` at `token`."""
        return FormulaError(cause, self._text, token.position)

    def accept(self, kind: str) -> bool:
        """Pass the next token if it is of this `kind`."""
        found = self.token.kind == kind
        self._index += found
        return found

    def expect(self, kind: str, wanted: str) -> None:
        """Pass the next token, which must be of this `kind`; `wanted` says so in words."""
        if not self.accept(kind):
            raise self._unexpected(wanted)

    def expression(self, least: int = OR) -> Expression:
        """Read an expression, up to the first operator of a precedence below `least`."""
        return self._climb(least, 0)[0]

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self.token
        cause = f"expected {wanted}, got {'the end' if token.kind == 'end' else repr(token.text)}"
        if (
            token.kind in ("name", "number", "<", ">")
            and self._tokens[self._index - 1].kind == "name"
        ):
            cause += f"; {_QUOTE_HINT}"
        return self.error(cause, token)

    def _deeper(self, depth: int) -> int:
        if depth >= MAX_NESTING:
            cause = f"too deep: the limit is {MAX_NESTING} nested brackets and operations"
            raise self.error(cause, self.token)
        return depth + 1

    def _climb(self, least: int, depth: int) -> _Tree:
        left, height = self._operand(self._deeper(depth))
        compared = None
        while (level := _INFIX.get(operator := self._operator(), -1)) >= least:
            self._index += 1
            right, other = self._climb(SIGN if level == POWER else level + 1, depth + 1)
            height = self._deeper(max(height, other))
            if operator in PRECEDENCE:
                left = Operation(operator, left, right)
            elif level == COMPARISON and compared is not None:  # a < b < c is a < b and b < c
                if has_condition(compared):  # it is copied, so nesting would double the size
                    raise self.error("expected 'and' between these comparisons", self.token)
                left = Call("and", (left, Call(operator, (compared, right))))
                height = self._deeper(height)
            else:
                left = Call(operator, (left, right))
            compared = right if level == COMPARISON else None
        return left, height

    def _operator(self) -> str:
        """A word is an operator only where no signal could stand, so any name stays usable."""
        return self.token.text if self.token.kind == "name" else self.token.kind

    def _operand(self, depth: int) -> _Tree:
        token = self.token
        if self.accept("+"):
            return self._climb(SIGN, depth)
        if self.accept("-"):
            operand, height = self._climb(SIGN, depth)
            return negate(operand), self._deeper(height)
        if self.accept("("):
            tree = self._climb(OR, depth)
            self.expect(")", "an operator or ')'")
            return tree
        if self.accept("number"):
            if not math.isfinite(value := float(token.text)):
                raise self.error(f"expected a finite number, got {token.text}", token)
            return Number(value), 0
        if not (self.accept("name") or self.accept("quoted")):
            raise self._unexpected("a name, a number or '('")
        if token[:2] == ("name", "not") and self.token.kind in ("name", "quoted", "number", "("):
            operand, height = self._climb(NOT, depth)
            return Call("not", (operand,)), self._deeper(height)
        if token.kind == "name" and self.accept("("):
            return self._call(token, depth)
        return Signal(token.text, self._lag() if self.accept("[") else 0), 0

    def _lag(self) -> int:
        start = self.token
        past = self.accept("-")
        if not past:
            self.accept("+")
        token = self.token
        if token.kind != "number" or not token.text.isdigit():
            raise self._unexpected("a whole number of samples, as in x[-1]")
        self._index += 1
        lag = int(token.text)
        if lag and not past:
            raise self.error(f"[{lag}] lies in the future; write [-{lag}] for the past", start)
        if lag > MAX_LAG:
            raise self.error(f"expected a lag of at most {MAX_LAG}, got {lag}", token)
        self.expect("]", "']'")
        return lag

    def _call(self, name: Token, depth: int) -> _Tree:
        known = [function for function in FUNCTIONS if function not in CONDITIONS]
        if name.text not in known:
            cause = f"unknown function {name.text!r}; expected one of {', '.join(known)}"
            raise self.error(f"{cause}. Write a lag as x[-1], and {_QUOTE_HINT}", name)
        trees: list[_Tree] = []
        while not self.accept(")"):
            if trees:
                self.expect(",", "an operator, ',' or ')'")
            trees.append(self._climb(OR, depth))
        count = FUNCTIONS[name.text][0]
        if len(trees) < 2 if count is None else len(trees) != count:
            wanted = {None: "2 or more arguments", 1: "1 argument"}.get(count, f"{count} arguments")
            raise self.error(f"{name.text} takes {wanted}, got {len(trees)}", name)
        height = self._deeper(max((height for _, height in trees), default=0))
        return Call(name.text, tuple(argument for argument, _ in trees)), height


def parse_expression(text: str) -> Expression:
    """Read an expression in lagged signals. `str` of the result reads back to an equal one.

    Parameters
    ----------
    text : str
        Names, back-quoted names, lags such as ``x[-2]``, numbers, ``+ - * / **`` (or ``^``),
        comparisons, ``and``, ``or``, ``not``, ``mod``, brackets and built-in functions.

    Raises
    ------
    FormulaError
        With the position and the cause.
    """
    parser = Parser(text)
    expression = parser.expression()
    parser.expect("end", "an operator or the end")
    return expression
