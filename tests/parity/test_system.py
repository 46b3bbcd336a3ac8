import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from parity import ParityError, UncertainSystem, regressor_form

GOOD = {"A": [["a"]], "B": [[1]], "C": [[1]], "inputs": ["u"], "outputs": ["y"]}
GOOD["parameters"] = {"a": (0.1, 0.2)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": [["b"]]}, "A, row 1, column 1: unknown parameter 'b'"),
        ({"A": [["a +"]]}, "A, row 1, column 1: character 4"),
        ({"A": [["a[-1]"]]}, "takes no lag"),
        ({"A": [[1, 2]]}, r"an entry per state \(1\), got 2"),
        ({"A": [1]}, "A, row 1: expected a list"),
        ({"A": np.eye(31)}, "at most 30 states"),
        ({"B": [[True]]}, "finite number"),
        ({"C": [[1], [1]]}, r"a row per output \(1\), got 2"),
        ({"inputs": "u"}, "list of names"),
        ({"inputs": ["y"]}, "appears 2 times"),
        ({"parameters": {"a": (2, 1)}}, "low, high"),
        ({"parameters": {"a": np.inf}}, "finite"),
        ({"noise": {"z": 1}}, "unknown signal 'z'"),
        ({"noise": {"y": -1}}, "at least 0"),
        ({"period": 0}, "positive"),
    ],
)
def test_bad_systems(change, cause):
    with pytest.raises(ParityError, match=cause):
        UncertainSystem(**GOOD | change)


entries = st.recursive(
    st.sampled_from(["a", "b", "0", "2", "1e300", "1e-300", "pi", "0.5"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sqrt", "log", "tan", "sign", "-"]), inner)
    ),
    max_leaves=5,
)


@settings(max_examples=20)
@given(entries, entries, st.sampled_from([None, 0.1]))
def test_any_entries_give_a_form_or_our_error(first, second, period):
    change = {"A": [[first]], "B": [[second]], "parameters": {"a": (0.5, 1), "b": -3}}
    try:
        form = regressor_form(UncertainSystem(**GOOD | change, period=period))
    except ParityError:
        return
    assert np.isfinite(form.prior.upper).all()


junk = st.recursive(
    st.none() | st.floats() | st.integers() | st.text("ay1"), st.lists, max_leaves=4
)


@given(st.sampled_from([*GOOD, "D", "noise", "period"]), junk | st.fixed_dictionaries({"a": junk}))
def test_any_argument_gives_a_system_or_our_error(name, value):
    try:
        system = UncertainSystem(**GOOD | {name: value})
    except ParityError:
        return
    assert len(system.A) == 1


@pytest.mark.parametrize("convert", ["to_tf", "to_ss", "to_zpk"])
@pytest.mark.parametrize("continuous", [True, False])
def test_scipy_models(convert, continuous):
    model = signal.lti([2, 1, 3], [2, 3, 8])
    sampled = model.to_discrete(0.1)
    model = getattr(model if continuous else sampled, convert)()
    form = regressor_form(UncertainSystem.from_model(model, period=0.1))
    assert str(form.relations["y"]) == "y ~ y[-1] + y[-2] + u + u[-1] + u[-2]"
    np.testing.assert_allclose(form.coefficients(), np.r_[-sampled.den[1:], sampled.num])


def test_relative_uncertainty_of_a_transfer_function():
    model = signal.dlti([2, 1], [1, -0.5])
    form = regressor_form(UncertainSystem.from_model(model, uncertainty=0.1))
    assert form.parameters == ("a1", "b0", "b1")
    np.testing.assert_allclose(form.prior.lower, [-0.55, 1.8, 0.9])


def test_control_models():
    control = pytest.importorskip("control")
    model = control.tf([[[1], [2]], [[0], [3]]], [[[1, -0.5], [1, 0.2]], [[1], [1]]], True)
    form = regressor_form(UncertainSystem.from_model(model), "minimal")
    assert str(form.relations["y2"]) == "y2 ~ u2"
    np.testing.assert_allclose(form.coefficients(), [0.3, 0.1, 1, 0.2, 2, -1, 3])
    model = control.ss(-2, 1, 1, 0, inputs="flow", outputs="level")
    system = UncertainSystem.from_model(model, period=1, uncertainty=0.5)
    assert (system.inputs, system.outputs) == (("flow",), ("level",))
    np.testing.assert_allclose(regressor_form(system).prior.upper[0], np.exp(-1))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (signal.lti([1], [1, 1]), {}, "needs the sampling period"),
        (signal.dlti([1], [1, 0.5], dt=2), {"period": 1}, "discrete with period 2"),
        (signal.dlti([1, 0, 0], [1, 0.5]), {}, "proper"),
        (signal.dlti([1], [1, 0.5]), {"uncertainty": -1}, "at least 0"),
        ([1, 2], {}, "got list"),
    ],
)
def test_bad_models(model, options, cause):
    with pytest.raises(ParityError, match=cause):
        UncertainSystem.from_model(model, **options)


def test_import_loads_neither_sympy_nor_more_of_scipy_than_numba_does():
    code = (
        "import sys, numba; before = set(sys.modules); import parity; "
        "print([m for m in set(sys.modules) - before if m.startswith(('scipy', 'sympy'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_unspecified_time_base_is_refused_and_a_static_gain_is_not():
    control = pytest.importorskip("control")
    with pytest.raises(ParityError, match="dt is None"):
        UncertainSystem.from_model(control.ss(0.5, 1, 1, 0, None), period=1)
    for gain in (control.tf(2, 1), control.ss([], [], [], 2), signal.TransferFunction(2, 1)):
        form = regressor_form(UncertainSystem.from_model(gain, uncertainty=0.1))
        assert str(form.relations["y"]) == "y ~ u"
        assert [*form.prior.lower, *form.prior.upper] == pytest.approx([1.8, 2.2])
