"""Readable names for the coefficients of a regressor form."""

import sys
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from parity.algebra import Atom, Held, Polynomial, terms_of
from parity.expressions import Expression, Negation, Number, Operation

_LONGEST = 60
_SIMPLE = 1000


def quotient_name(top: Polynomial, bottom: Polynomial, atoms: Sequence[Atom]) -> str | None:
    """Spell top/bottom in the physical parameters, or return None when that would not be short."""
    numerator, denominator = _spell(top, atoms), _spell(bottom, atoms)
    if numerator is None or denominator is None:
        return None
    name = str(numerator if bottom == 1 else Operation("/", numerator, denominator))
    return name if len(name) <= _LONGEST else None


def _spell(polynomial: Polynomial, atoms: Sequence[Atom]) -> Expression | None:
    if len(polynomial) > _LONGEST // 4:
        return None
    total: Expression | None = None
    for weight, factors in sorted(terms_of(polynomial), key=lambda t: (t[0] < 0, len(t[1]))):
        term = _term(abs(weight), [atoms[index] for index in factors])
        if term is None:
            return None
        if total is None:
            total = Negation(term) if weight < 0 else term
        else:
            total = Operation("-" if weight < 0 else "+", total, term)
    return total


def _term(weight: Fraction, factors: list[Atom]) -> Expression | None:
    if weight > sys.float_info.max or len(factors) > _LONGEST // 2:
        return None
    above: list[Expression] = []
    below: list[Expression] = []
    if weight.numerator == 1 and 1 < weight.denominator < _SIMPLE:
        below.append(Number(weight.denominator))
    elif weight != 1:
        above.append(Number(float(f"{float(weight):.6g}")))
    for atom, power in Counter(factors).items():
        match atom:
            case Held():
                return None
            case Operation("/", _, divisor):
                side, base = below, divisor
            case _:
                side, base = above, atom
        side.append(base if power == 1 else Operation("**", base, Number(power)))
    term = above[0] if above else Number(1.0)
    for operator, rest in (("*", above[1:]), ("/", below)):
        for factor in rest:
            term = Operation(operator, term, factor)
    return term
