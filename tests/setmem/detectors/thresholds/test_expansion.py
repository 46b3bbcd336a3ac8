import numpy as np
import pytest

from parity.parser import parse_expression
from parity.stack_machine import evaluate_all
from setmem.detectors.thresholds.table.expansion import Expander

POINT = {"k": 2.0, "m": 3.0, "g": 9.81, "u": 0.7, "flow rate": 1.9}


def value(text, **changes):
    point = POINT | changes
    return evaluate_all([parse_expression(text)], [*point], np.array([[*point.values()]]).T).item()


@pytest.mark.parametrize(
    ("text", "linearised"),
    [
        ("(k*u - 3)*sqrt(2*g*(`flow rate` - u + 0.4)) + m", False),
        ("-k/(1 + u**2)/g - max(u, -1, `flow rate`)*pi()", False),
        ("2**-u*m + (-u)**2 - 1/(u*`flow rate`)", False),
        ("k*m*u", True),
        ("u*sqrt(k + m)/m + k**m", True),
    ],
)
def test_an_expansion_has_the_value_and_the_slopes_of_its_entry(text, linearised):
    expander = Expander({"k": 2, "m": 3, "g": 9.81}, ["k", "m"])
    found = np.zeros(3)
    for (parameter, factors), coefficient in expander.expand(text).items():
        found[parameter] += coefficient * value("*".join(factors) or "1")
    slopes = [(value(text, **{name: POINT[name] + 1e-7}) - value(text)) / 1e-7 for name in "km"]
    assert found == pytest.approx([value(text), *slopes], rel=1e-5, abs=1e-7)
    assert expander.linearised == linearised


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sqrt(k + u)", "inside sqrt"),
        ("u[-1]", "no lag"),
        ("1/(k - 2)", "finite"),
        ("__import__('os')", "character"),
        ("*".join(["u"] * 20), "too long"),
    ],
)
def test_bad_entries(text, message):
    with pytest.raises(ValueError, match=message):
        Expander({"k": 2}, ["k"]).expand(text)


def test_definitions_cannot_grow_without_limit():
    expander = Expander({}, [])
    with pytest.raises(ValueError, match="too long"):
        for level in range(40):
            expander.define(f"d{level + 1}", f"sin(d{level}) + cos(d{level})")
