import numpy as np
import pytest

from parity import FormulaError, ParityError, parse_formula


def test_each_top_level_term_has_a_coefficient():
    relation = parse_formula("T1 ~ T1[-1] - Q1[-2]*x + (a+b) + 1")
    assert relation.parameters == ("T1[-1]", "-Q1[-2]*x", "a + b", "1")
    assert relation.signals == ("T1", "Q1", "x", "a", "b")
    assert relation.order == 2


def test_a_static_residual_has_no_terms():
    regressors, outputs = parse_formula("a - b ~ 0").regressors({"a": [3, 4], "b": [1, 1]})
    assert regressors.shape == (2, 0)
    assert outputs.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y ~ x + x", "repeats x"),
        ("y ~ x - 2*x", "repeats x"),
        ("y ~ 1 + 2", "repeats 1"),
        ("y ~ x - y", "is the output"),
        ("y ~ x + 0", "stand alone"),
        ("1 ~ x", "expected a signal"),
        ("y = x", "write ~"),
        ("y", "'~'"),
        ("y ~ x ~ z", "the end"),
        ("y ~ " + " + ".join(f"x[-{k}]" for k in range(201)), "limit is 200"),
    ],
)
def test_bad_formulas(text, cause):
    with pytest.raises(FormulaError, match=cause):
        parse_formula(text)


def test_regressors_line_up_with_the_lags():
    y, u = np.random.default_rng(0).normal(size=(2, 3000))
    regressors, outputs = parse_formula("y ~ y[-1] - u[-3] + 1").regressors({"y": y, "u": u})
    np.testing.assert_array_equal(regressors, np.c_[y[2:-1], -u[:-3], np.ones(2997)])
    np.testing.assert_array_equal(outputs, y[3:])


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ({"y": [1, 2]}, "'u' is missing"),
        ({"y": [1, 2], "u": [1]}, "one length"),
        ({"y": [1], "u": [1]}, "more than 1 samples"),
        ({"y": ["a"], "u": [1]}, "expected numbers"),
        ({"y": [[1]], "u": [1]}, "one dimension"),
    ],
)
def test_bad_logs(log, cause):
    with pytest.raises(ParityError, match=cause):
        parse_formula("y ~ u[-1]").regressors(log)
