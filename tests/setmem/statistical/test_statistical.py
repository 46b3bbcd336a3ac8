"""Each statistic against its definition."""

import numpy as np
import pytest

from setmem.statistical import cusum, likelihood_ratio, recursive, recursive_least_squares

RESIDUAL = np.random.default_rng(0).normal(size=60) - 2 * (np.arange(60) >= 40)


def test_cusum_is_the_largest_sum_of_a_last_stretch():
    sums = [
        max(0, *(abs(RESIDUAL[j:k].sum()) - 0.3 * (k - j) for j in range(k))) for k in range(1, 61)
    ]
    assert cusum(RESIDUAL, 0.3) == pytest.approx(sums)
    assert cusum([2, 2, 2, 0, -2], slack=0, threshold=3).tolist() == [2, 4, 2, 2, 2]


def test_the_ratio_is_that_of_the_likeliest_step():
    def gain(stretch):
        return ((stretch**2).sum() - ((stretch - stretch.mean()) ** 2).sum()) / 2

    best = [max(gain(RESIDUAL[j:k]) for j in range(max(k - 10, 0), k)) for k in range(1, 61)]
    assert likelihood_ratio(RESIDUAL, 10) == pytest.approx(best)


def test_the_recursion_gives_the_weighted_fit(monkeypatch):
    monkeypatch.setattr(recursive, "_CELLS", 100)
    terms, nominal = np.random.default_rng(1).normal(size=(60, 2)), np.array([1.0, 2.0])
    fit = recursive_least_squares(terms, RESIDUAL, nominal, forgetting=0.9, trust=0.25)
    for k in (0, 11, 12, 59):
        weights = 0.9 ** (np.arange(k, -1, -1) / 2)
        rows = np.vstack([terms[: k + 1] * weights[:, None], 0.5 * np.eye(2)])
        best = np.linalg.lstsq(rows, np.r_[RESIDUAL[: k + 1] * weights, 0.5 * nominal])[0]
        assert fit.parameters[k] == pytest.approx(best)
        assert fit.statistic[k] == pytest.approx(((rows @ (best - nominal)) ** 2).sum())


def test_regressors_at_rest_wind_nothing_up():
    fit = recursive_least_squares(np.full((5000, 2), 1e6), np.full(5000, 2e6), forgetting=0.9)
    assert fit.parameters[-1] == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: cusum([0, np.nan]), "residual"),
        (lambda: cusum([0], -1), "slack"),
        (lambda: likelihood_ratio([0], 0), "window"),
        (lambda: recursive_least_squares([[1]], [1, 2]), "outputs"),
        (lambda: recursive_least_squares([[1]], [1], forgetting=2), "forgetting"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(ValueError, match=name):
        call()
