"""Exact polynomials in the parameters of a system, under a budget of work.

Whatever is not polynomial (a reciprocal, a root, an entry of a matrix exponential) becomes a symbol
of its own, called an atom. An identity between polynomials in the atoms holds for all parameters.
"""

from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from parity.duals import CONTINUOUS_FUNCTIONS
from parity.errors import ParityError
from parity.expressions import (
    Call,
    Expression,
    Negation,
    Number,
    Operation,
    Signal,
    operands,
)
from parity.limits import MAX_SYMBOLIC_WORK, MAX_SYMBOLS

Polynomial = Any  # an element of a sympy polynomial ring over the rationals
Rows = list[list[Polynomial]]

_LARGEST_EXPANDED_POWER = 4
_ONE = Number(1.0)


class Held(NamedTuple):
    """An entry of the exponential that discretises a continuous system."""

    row: int
    column: int


Atom = Expression | Held


def terms_of(polynomial: Polynomial) -> list[tuple[Fraction, list[int]]]:
    """Return each term's coefficient and its atoms, which repeat as often as their power."""
    return [
        (
            Fraction(int(coefficient.numerator), int(coefficient.denominator)),
            [atom for atom, power in enumerate(powers) for _ in range(power)],
        )
        for powers, coefficient in polynomial.terms()
    ]


def count_atoms(expression: Expression) -> int:
    """Bound the atoms, other than parameters and their reciprocals, that `expression` adds."""
    inner = sum(map(count_atoms, operands(expression)))
    match expression:
        case Operation("/", _, Number()):
            return inner
        case Call() | Operation("/" | "**"):
            return inner + 2
    return inner


class Algebra:
    """A ring with room for `capacity` atoms."""

    def __init__(self, capacity: int) -> None:
        from sympy import QQ, Symbol
        from sympy.polys.rings import PolyRing

        if capacity > MAX_SYMBOLS:
            raise _too_large(f"it needs more than {MAX_SYMBOLS} symbols")
        self._ring = PolyRing([Symbol(f"x{i}") for i in range(max(capacity, 1))], QQ)
        self._symbols: dict[Hashable, Polynomial] = {}
        self._work = 0.0
        self.atoms: list[Atom] = []
        self.zero, self.one = self._ring.zero, self._ring.one

    def atom(self, key: Hashable, definition: Atom) -> Polynomial:
        """Return the symbol for `definition`. Equal keys must mean equal functions."""
        if key not in self._symbols:
            self._symbols[key] = self._ring.gens[len(self.atoms)]
            self.atoms.append(definition)
        return self._symbols[key]

    def product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """Return a b, or refuse when the budget is spent."""
        if not (a and b):
            return self.zero
        bits = _bits(a) + _bits(b)
        weight = 1 + self._ring.ngens / 60 + bits / 2000 + (bits / 3000) ** 2
        self._work += (len(a) * len(b) + 2) * weight
        if self._work > MAX_SYMBOLIC_WORK or _degree(a) + _degree(b) > MAX_SYMBOLS:
            raise _too_large("its polynomials have too many terms")
        return a * b

    def dot(self, left: Iterable[Polynomial], right: Iterable[Polynomial]) -> Polynomial:
        """Return the sum of the products."""
        pairs = zip(left, right, strict=True)
        products = [self.product(a, b) for a, b in pairs if a and b]
        return sum(products[1:], products[0]) if products else self.zero

    def row_times(self, row: Sequence[Polynomial], matrix: Rows, width: int) -> list[Polynomial]:
        """Return `row` times a `matrix` of this `width`."""
        used = [i for i, entry in enumerate(row) if entry]
        return [
            self.dot((row[i] for i in used), (matrix[i][j] for i in used)) for j in range(width)
        ]

    def resolvent(self, matrix: Rows) -> tuple[list[Polynomial], Rows]:
        """Return (1, c1, ..., cn) of det(z I - matrix), and the adjugate of minus `matrix`.

        This is the Faddeev-LeVerrier recursion, which divides by whole numbers only.
        """
        size = len(matrix)
        coefficients = [self.one]
        power = [[self.zero] * size for _ in range(size)]
        adjugate = power
        for k in range(1, size + 1):
            adjugate = power
            for i in range(size):
                adjugate[i][i] = adjugate[i][i] + coefficients[-1]
            if k < size:
                power = [self.row_times(row, adjugate, size) for row in matrix]
                diagonal = [power[i][i] for i in range(size)]
            else:
                diagonal = [self.dot(matrix[i], (r[i] for r in adjugate)) for i in range(size)]
            coefficients.append(sum(diagonal, self.zero).quo_ground(self._ring.domain(-k)))
        return coefficients, adjugate

    def reduced(self, top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
        """Cancel the common monomial, and a denominator that divides; a gcd can take minutes."""
        common = (tuple(map(min, zip(*top, *bottom, strict=True))), bottom.LC)
        top, bottom = top.quo_term(common), bottom.quo_term(common)
        if len(bottom) > 1:
            quotient, rest = self.zero, top
            while rest and (powers := self._ring.monomial_div(rest.LM, bottom.LM)) is not None:
                term = self._ring.term_new(powers, rest.LC)
                self._work += len(rest) / 10
                quotient, rest = quotient + term, rest - self.product(term, bottom)
            if not rest:
                return quotient, self.one
        return top, bottom

    def convert(self, expression: Expression) -> Polynomial:
        """Return `expression` as a polynomial."""
        x = [self.convert(operand) for operand in operands(expression)]
        match expression:
            case Number(value):
                return self._ring.ground_new(self._ring.domain(*value.as_integer_ratio()))
            case Signal():
                return self.atom(expression, expression)
            case Negation():
                return -x[0]
            case Operation("+" | "-" as operator):
                return x[0] + x[1] if operator == "+" else x[0] - x[1]
            case Operation("*"):
                return self.product(*x)
            case Operation("/", _, divisor):
                return self.product(x[0], self._reciprocal(x[1], divisor))
            case Operation("**", base, Number(n)) if (
                n % 1 == 0 and abs(n) <= _LARGEST_EXPANDED_POWER
            ):
                return self._power(x[0] if n >= 0 else self._reciprocal(x[0], base), int(abs(n)))
            case Call(function) if function not in CONTINUOUS_FUNCTIONS:
                raise ParityError(f"{expression}: expected a continuous function in a matrix entry")
        return self.atom((getattr(expression, "function", "**"), *x), expression)

    def _power(self, base: Polynomial, exponent: int) -> Polynomial:
        return self.product(self._power(base, exponent - 1), base) if exponent else self.one

    def _reciprocal(self, polynomial: Polynomial, expression: Expression) -> Polynomial:
        if not polynomial:
            raise ParityError(f"a matrix entry divides by {expression}, which is zero")
        powers = [(self.atoms[i], n) for i, n in enumerate(polynomial.LM) if n]
        parameters = [(atom, n) for atom, n in powers if isinstance(atom, Signal)]
        if len(polynomial) > 1 or len(parameters) < len(powers):
            return self.atom(("/", polynomial), Operation("/", _ONE, expression))
        result = self.one.quo_ground(polynomial.LC)
        for parameter, n in parameters:
            inverse = Operation("/", _ONE, parameter)
            symbol = self.atom(inverse, inverse)
            result = self.product(result, symbol**n)
        return result


def _bits(polynomial: Polynomial) -> int:
    return max(c.numerator.bit_length() + c.denominator.bit_length() for c in polynomial.values())


def _degree(polynomial: Polynomial) -> int:
    return max(map(sum, polynomial))


def _too_large(cause: str) -> ParityError:
    return ParityError(
        f"the model is too large for exact algebra: {cause}. Split it into subsystems, give fewer "
        "entries a parameter, or give a known model in discrete time"
    )
