import itertools
from functools import cache

import numpy as np
import pytest
from scipy import linalg, signal

from parity import (
    Filter,
    ParityError,
    UncertainSystem,
    observer_filter,
    parse_expression,
    parse_formula,
    regressor_form,
)
from parity.stack_machine import evaluate_all
from zonotopes import Box


def tanks(parameters=None, **options):
    ranges = {"a11": (0.967, 0.969), "a12": (0.079, 0.112), "a22": (0.888, 0.921)}
    return UncertainSystem(
        [["a11", "a12"], [0, "a22"]],
        [["b11", 0], [0, "b22"]],
        np.eye(2),
        inputs=["v1", "v2"],
        outputs=["h1", "h2"],
        parameters=ranges | {"b11": 2.33 / 28, "b22": 1.34 / 28} | (parameters or {}),
        **options,
    )


def system(A, B, C, D=None, period=None, **parameters):
    inputs = [f"u{j}" for j in range(len(B[0]) if B else 0)]
    outputs = [f"y{i}" for i in range(len(C))]
    names = {"inputs": inputs, "outputs": outputs}
    return UncertainSystem(A, B, C, D, **names, parameters=parameters, period=period)


def numbers(matrix, values):
    block = np.array(list(values.values())).reshape(-1, 1)
    return np.array([evaluate_all(row, list(values), block)[:, 0] if row else [] for row in matrix])


def simulate(model, values, rng):
    A, B, C, D = (numbers(matrix, values) for matrix in (model.A, model.B, model.C, model.D))
    if model.period:
        held = linalg.expm(model.period * np.pad(np.c_[A, B], ((0, B.shape[1]), (0, 0))))
        A, B = np.hsplit(held[: len(A)], [len(A)])
    u, state, y = rng.normal(size=(15, B.shape[1])), rng.normal(size=len(A)), []
    for row in u:
        y.append(C @ state + D @ row)
        state = A @ state + B @ row
    return dict(zip(model.outputs + model.inputs, np.c_[y, u].T, strict=True))


DRIVE_TRAIN = system(
    [
        ["-(Bdt + Br)/Jr", "Bdt/(N*Jr)", "-K/Jr"],
        ["eta*Bdt/(N*Jg)", "-(eta*Bdt/N^2 + Bg)/Jg", "eta*K/(N*Jg)"],
        [1, "-1/N", 0],
    ],
    [["1/Jr", 0], [0, "-1/Jg"], [0, 0]],
    [[0, 1, 0], [1, 0, 0]],
    period=0.01,
    **{"Bdt": 775.49, "Br": 7.11, "Bg": (43, 48), "N": 95, "K": (2.6e9, 2.8e9), "eta": 0.97},
    **{"Jg": 390, "Jr": 55e6},
)
PITCH = system(
    [[0, 1], ["-w^2", "-2*z*w"]], [[0], ["w^2"]], [[1, 0]], period=0.01, w=(9, 13), z=(0.4, 0.8)
)
HIDDEN = system(
    [["a", 0.2, 0], [0.1, "1 - k", "k"], ["sqrt(a)", "k/2", -0.3]],
    [[1, 0], ["a*k", 1], [0, 2]],
    [[1, 1, 0], [0, "c", 1]],
    [[0, "k"], [0, 0]],
    a=(0.4, 0.5),
    k=(0.1, 0.12),
    c=(2, 2.1),
)
TWINS = system([["a", 1], [0, 0.5]], [[0], [1]], [[1, 0], ["g", 0], [0, 0]], a=(-1, 1), g=(1, 2))
derive = cache(regressor_form)
SYSTEMS = {
    "tanks": tanks(),
    "drive train": DRIVE_TRAIN,
    "pitch": PITCH,
    "hidden state": HIDDEN,
    "twin sensors": TWINS,
    "integrator": system([[0, 1], [0, 0]], [[0], ["1/m"]], [[1, 0]], period=0.5, m=(1, 2)),
    "no input": system([["cos(t)", "sin(t)"], ["-sin(t)", "cos(t)"]], None, [[1, 0]], t=(-1, 2)),
    "equal gains": system([["a"]], [["b", "-b"]], [[1]], a=(0, 1), b=(1, 2)),
    "stiff": system([["-r", 1], [0, -0.1]], [["r"], [1]], [[1, 0]], period=1, r=(900, 1100)),
}


@pytest.mark.parametrize("kind", ["characteristic", "minimal"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_relations_hold_and_the_prior_encloses(name, kind):
    model, rng = SYSTEMS[name], np.random.default_rng(0)
    form = derive(model, kind)
    corners = list(itertools.product(*map(set, model.parameters.values())))
    inside = [[rng.uniform(*ends) for ends in model.parameters.values()] for _ in range(2)]
    for point in corners + inside:
        values = dict(zip(model.parameters, point, strict=True))
        coefficients = form.coefficients(values)
        assert (form.prior.lower <= coefficients).all() and (coefficients <= form.prior.upper).all()
        log = simulate(model, values, rng)
        for relation in form.relations.values():
            own = coefficients[[form.parameters.index(p) for p in relation.parameters]]
            regressors, outputs = relation.regressors(log)
            assert np.abs(outputs - regressors @ own).max() <= 1e-11 * np.abs(outputs).max()
            assert parse_formula(str(relation)).terms == relation.terms


def test_two_tanks_give_the_papers_regressor_and_initial_set():
    outflow = [0.071 / 28 * np.sqrt(2 * 981 / (h + np.array([0.5, -0.5]))) for h in (12.48, 1.52)]
    ranges = {"a11": 1 - outflow[0][::-1], "a12": outflow[1], "a22": 1 - outflow[1][::-1]}
    form = regressor_form(tanks(ranges, noise={"h1": 0.01}))
    assert form.parameters == (
        "a11 + a22",
        "a11*a22",
        "b11",
        "a22*b11",
        "a12*b22",
        "b22",
        "a11*b22",
    )
    first, second = form.relations.values()
    assert str(first) == "h1 ~ h1[-1] - h1[-2] + v1[-1] - v1[-2] + v2[-2]"
    assert str(second) == "h2 ~ h2[-1] - h2[-2] + v2[-1] - v2[-2]"
    assert second.parameters == ("a11 + a22", "a11*a22", "b22", "a11*b22")
    centre, radius = form.prior.center, (form.prior.upper - form.prior.lower) / 2
    np.testing.assert_allclose(centre, [1.873, 0.876, 0.083, 0.075, 0.005, 0.048, 0.046], atol=5e-4)
    np.testing.assert_allclose(100 * radius, [1.678, 1.621, 0, 0.134, 0.077, 0, 0.003], atol=6e-3)
    assert radius[2] == radius[5] == 0
    assert form.noise == {"h1": pytest.approx(0.01 * (1 + form.prior.upper[:2].sum())), "h2": None}


def test_minimal_form_of_the_two_tanks():
    form = regressor_form(tanks(noise={"h2": 0.1, "v2": 1}), "minimal")
    assert str(form.relations["h1"]) == "h1 ~ h1[-1] + h2[-1] + v1[-1]"
    assert form.parameters == ("a11", "a12", "b11", "a22", "b22")
    assert form.noise == {"h1": None, "h2": pytest.approx(0.1 * 1.921 + 1.34 / 28)}
    np.testing.assert_allclose(form.denominator("h1"), [1, -0.968])


def test_minimal_orders_are_the_observability_indices():
    assert [r.order for r in regressor_form(HIDDEN, "minimal").relations.values()] == [2, 1]
    twins = regressor_form(TWINS, "minimal").relations
    assert (str(twins["y1"]), twins["y1"].parameters, str(twins["y2"])) == (
        "y1 ~ y0",
        ("g",),
        "y2 ~ 0",
    )


def test_equal_subsystems_share_their_coefficients():
    twice = system([["-a", 0], [0, "-a"]], [["a", 0], [0, "a"]], np.eye(2), period=0.1, a=(1, 2))
    first, second = regressor_form(twice, "minimal").relations.values()
    assert first.parameters == second.parameters == ("y0: y0[-1]", "y0: u0[-1]")


@pytest.mark.parametrize("model", [PITCH, DRIVE_TRAIN])
def test_discretised_priors_are_tight(model):
    form = derive(model, "characteristic")
    corners = itertools.product(*map(set, model.parameters.values()))
    values = [form.coefficients(dict(zip(model.parameters, c, strict=True))) for c in corners]
    width = form.prior.upper - form.prior.lower
    assert (width <= 1.1 * np.ptp(values, axis=0) + 1e-6 * np.abs(values[0])).all()


@pytest.mark.parametrize(
    "entry",
    [
        *(f"{f}(2*a) - a*b" for f in ("sin", "cos", "abs", "atan", "sinh", "cosh", "tanh", "exp")),
        *(f"{f}(0.4 + a/3) - a*b" for f in ("sqrt", "log", "log10", "asin", "acos", "tan")),
        "a*(1 - a)*b",
        "1/(a*a - a + b)",
        "a^6 - a^5 + (a + 2)^-1.5 + b^a",
        "clip(3*a, -1, b) - min(a, 0)*max(a, b)*pi",
    ],
)
def test_ranges_of_functions_that_are_not_monotone(entry):
    form = regressor_form(system([[0]], [[entry]], [[1]], a=(-1, 1), b=(0.5, 1.5)))
    grid = np.array(np.meshgrid(np.linspace(-1, 1, 601), np.linspace(0.5, 1.5, 41))).reshape(2, -1)
    text = entry.replace("pi", "pi()")
    values = evaluate_all([parse_expression(text)], "ab", grid)[0]
    slack = 0.02 * np.ptp(values)
    assert values.min() - slack <= form.prior.lower[0] <= values.min() + 1e-15
    assert values.max() - 1e-15 <= form.prior.upper[0] <= values.max() + slack


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("1/a", "no finite bound"),
        ("sqrt(a)", "no finite bound"),
        ("tan(2*a)", "no finite bound"),
        ("9^9^9^9", "no finite bound"),
        ("1/(a - a)", "which is zero"),
        ("sign(a)", "continuous"),
        ("(" * 20 + "a + 1" + ")^4" * 20, "too large"),
    ],
)
def test_entries_that_cannot_be_bounded(entry, cause):
    with pytest.raises(ParityError, match=cause):
        regressor_form(system([[entry]], [[1]], [[1]], a=(-1, 1.3)))


def worst_error(form, output, filter, warmup, box, length=120):
    """Push each noise sample alone through the relation and the filter, at every vertex."""
    relation, worst = form.relations[output], 0.0
    gains = []
    for name, k in itertools.product(relation.signals, range(length)):
        log = {other: np.zeros(length) for other in relation.signals}
        log[name][k] = form.system.noise.get(name, 0.0)
        regressors, outputs = relation.regressors(log)
        gains.append(np.c_[outputs, -regressors])
    gains = signal.lfilter(filter.numerator, filter.denominator, gains, axis=1)
    columns = [form.parameters.index(name) for name in relation.parameters]
    for vertex in itertools.product(*zip(box.lower[columns], box.upper[columns], strict=True)):
        worst = max(worst, np.abs(gains @ [1, *vertex]).sum(axis=0)[warmup:].max())
    return worst


@pytest.mark.parametrize("kind", ["characteristic", "minimal"])
@pytest.mark.parametrize("warmup", [0, 3, 40])
def test_noise_bound_is_the_worst_case(kind, warmup):
    form = regressor_form(tanks(noise={"h1": 0.012, "h2": 0.02, "v1": 0.05}), kind)
    resonant = observer_filter(poles=[0.6 + 0.6j, 0.6 - 0.6j])
    for filter in (Filter(), Filter.lowpass(0.8), Filter.average(8), resonant):
        worst = worst_error(form, "h1", filter, warmup, form.prior)
        assert worst <= form.noise_bound("h1", filter, warmup) <= worst * (1 + 1e-6)


def test_noise_bound_covers_more_coefficients_than_it_enumerates():
    model = signal.dlti([1], np.poly([0.3] * 9))
    form = regressor_form(UncertainSystem.from_model(model, uncertainty=0.1, noise={"y": 1}))
    worst = worst_error(form, "y", Filter.lowpass(0.5), 5, form.prior, length=50)
    assert worst <= form.noise_bound("y", Filter.lowpass(0.5), 5) <= 1.01 * worst


def test_the_filter_cancels_the_noise_polynomial():
    form = regressor_form(tanks(noise={"h1": 0.012, "h2": 0.012}), "minimal")
    assert form.noise_bound("h1", Filter.lowpass(0.99), 500) < form.noise["h1"] / 14
    nominal = Box(form.coefficients(), form.coefficients())
    simulator = observer_filter(form.denominator("h2"))
    assert form.noise_bound("h2", simulator, 400, nominal) == pytest.approx(0.012)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda form: form.coefficients({"zeta": 1}), "unknown parameter"),
        (lambda form: form.denominator("v1"), "unknown output"),
        (lambda form: form.noise_bound("h2"), "needs a noise bound"),
        (lambda form: form.noise_bound("h1", warmup=-1), "warmup"),
        (lambda form: form.noise_bound("h1", parameters=Box([0], [1])), "dimension 7"),
        (lambda form: regressor_form(form.system, "shortest"), "expected one of"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ParityError, match=cause):
        call(regressor_form(tanks(noise={"h1": 1})))
