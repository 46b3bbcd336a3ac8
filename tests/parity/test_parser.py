import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parity import (
    FormulaError,
    ParityError,
    Signal,
    linear_form,
    max_lag,
    parse_expression,
    parse_formula,
    signal_names,
    stretch,
)

PIECES = ["x", "y", "température", "`a b`", "`", "1", "2.5e-3", "1e999", "[-1]", "[", "]", "(", ")"]
PIECES += ["+", "-", "*", "/", "**", "^", ",", "~", " ", "sqrt(", "min(", "pi()", ".", "0", "="]
OPERATORS = ["+", "-", "*", "/", "**", "<", ">=", "==", " and ", " or ", " mod "]
names = st.text("aé 1`.[~", min_size=1, max_size=4).map(
    lambda name: f"`{name.replace('`', '``')}`[-2]"
)
texts = st.recursive(
    st.sampled_from(["x", "y[-1]", "FT1.PV", "pi", "pi()", "0", "2", "1e-7", "3e22"]) | names,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(OPERATORS), inner).map("".join),
        *(inner.map(form.format) for form in ("({})", "-{}", "not {}", "exp({})", "max({}, 1, x)")),
    ),
    max_leaves=8,
)


@settings(max_examples=100)
@given(texts)
def test_printing_round_trips(text):
    try:
        expression = parse_expression(text)
    except FormulaError:
        return
    again = parse_expression(str(expression))
    assert (again, hash(again), str(again)) == (expression, hash(expression), str(expression))


@settings(max_examples=200)
@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join) | texts.map("z ~ {}".format))
def test_any_text_gives_a_relation_or_our_error(text):
    try:
        relation = parse_formula(text)
    except FormulaError as error:
        assert 0 <= error.position <= len(text)
    else:
        assert parse_formula(str(relation)) == relation


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("(a-b)-(c-d)", "a - b - (c - d)"),
        ("-(a^2) * (-a)^2", "-a**2*(-a)**2"),
        ("(-2)^a + (a^b)^c + a^(b^c)", "(-2)**a + (a**b)**c + a**b**c"),
        ("`x`[0] + `Speed (rpm)` [ -3 ] + `a``b`", "x + `Speed (rpm)`[-3] + `a``b`"),
        ("温度/1.0", "温度/1"),
    ],
)
def test_printing_keeps_only_the_needed_brackets(text, printed):
    assert str(parse_expression(text)) == printed


@pytest.mark.parametrize(
    ("text", "position", "cause"),
    [
        ("x[1]", 2, "future"),
        ("x[-1.5]", 3, "whole number"),
        ("x[-100001]", 3, "at most 100000"),
        ("x + ", 4, "got the end"),
        ("(x", 2, "')'"),
        ("flow rate", 5, "back quotes"),
        ("x + `y", 4, "never closed"),
        ("x % 2", 2, "'%'"),
        ("__import__(os)", 0, "unknown function"),
        ("clip(x, 1)", 0, "3 arguments, got 2"),
        ("1e999", 0, "finite"),
        ("x" * 300, 0, "256 characters"),
    ],
)
def test_errors_name_position_and_cause(text, position, cause):
    with pytest.raises(FormulaError) as caught:
        parse_expression(text)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.position == position
    assert cause in str(error)


@pytest.mark.parametrize("piece", ["(", "-", "x**", "x+", "abs("])
@pytest.mark.parametrize("count", [500, 100_000])
def test_huge_expressions_are_refused(piece, count):
    with pytest.raises(FormulaError, match="the limit is"):
        parse_expression(piece * count + "x")


def test_the_deepest_expression_can_be_used():
    expression = parse_expression("abs(" * 99 + "x[-1]" + ")" * 99)
    assert parse_expression(str(stretch(expression, 1))) == expression
    assert linear_form(expression) is None


def test_signals_lags_and_stretch():
    expression = parse_expression("b[-2]*sqrt(a) + b[-3]")
    assert signal_names(expression) == ("b", "a")
    assert max_lag(expression) == 3
    assert str(stretch(expression, 4)) == "b[-8]*sqrt(a) + b[-12]"
    with pytest.raises(ParityError, match="lag from 0"):
        stretch(expression, 50_000)


def test_linear_form():
    form = linear_form(parse_expression("(a - b[-1]*3)/2 - sqrt(4)*a**1 + 7"))
    assert form == {Signal("a"): -1.5, Signal("b", 1): -1.5}
    assert linear_form(parse_expression("2**-1 + pi()")) == {}
    for text in ("a*b", "1/a", "a**2", "2**a", "abs(a)", "a/0"):
        assert linear_form(parse_expression(text)) is None


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("a>1 and b<=2 or not c==3", "a > 1 and b <= 2 or not (c == 3)"),
        ("a and (b or c) and not d and e", "a and (b or c) and not (d) and e"),
        ("1 < a+b < 3", "1 < a + b and a + b < 3"),
        ("(a != b)*2 + (a < b < 1)", "(a != b)*2 + (a < b and b < 1)"),
        ("t mod 60 + mod(t, 2) >= 3", "mod(t, 60) + mod(t, 2) >= 3"),
        ("and + or*mod - not", "and + or*mod - `not`"),
    ],
)
def test_conditions(text, printed):
    assert str(parse_expression(text)) == printed
    assert parse_expression(printed) == parse_expression(text)
