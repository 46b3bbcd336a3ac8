import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.soundness import trial
from benchmarks.soundness.rational import strips_meet
from zonotopes import Zonotope

pytestmark = pytest.mark.filterwarnings("ignore:.*did not excite")


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_every_guarantee_holds_on_hard_problems(first):
    outcomes = {seed: trial(seed, 3000)[1] for seed in range(first, first + 50)}
    broken = [
        (s, c) for s, claims in outcomes.items() for c, held in claims.items() if held is False
    ]
    assert broken == []
    assert (
        sum(
            claims["the conflict holds in rational arithmetic"] is True
            for claims in outcomes.values()
        )
        > 10
    )


@pytest.mark.parametrize(
    "seed", [7144, 6154, 3840], ids=["sliver", "no thickness", "badly scaled fit"]
)
def test_rare_hard_problems(seed):
    assert False not in trial(seed, 0)[1].values()


def test_rational_feasibility_agrees_with_linprog():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(60):
        prior = Zonotope(rng.normal(size=3), rng.normal(size=(3, 4)))
        regressors, outputs = rng.normal(size=(4, 3)), rng.normal(size=4)
        slopes, middle = regressors @ prior.generators, outputs - regressors @ prior.center
        limits = np.r_[middle + 0.4, 0.4 - middle]
        expected = linprog(np.zeros(4), np.r_[slopes, -slopes], limits, bounds=(-1, 1)).success
        assert strips_meet(prior, regressors, outputs, 0.4) == expected
        verdicts.append(expected)
    assert 5 < sum(verdicts) < 55
