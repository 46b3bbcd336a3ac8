import numpy as np
import pytest

from setmem.detectors.estimators.mathematics.search import SEARCHES, universal_sample

TARGET = np.array([0.3, -1.2, 5.0])
REACH = np.full(3, 2.0)


def search(method, seed, advance=lambda share: None):
    def cost(genes):
        return ((genes - TARGET) ** 2).sum(axis=1)

    return SEARCHES[method](cost, np.zeros((1, 3)), REACH, np.random.default_rng(seed), advance)


@pytest.mark.parametrize("method", SEARCHES)
def test_finds_the_least_within_reach_and_repeats_itself(method):
    shares = []
    best = search(method, 1, shares.append)
    assert best == pytest.approx([0.3, -1.2, 2], abs=0.01)
    assert sum(shares) == pytest.approx(1)
    assert (search(method, 1) == best).all()


def test_universal_sampling_gives_each_its_share_to_within_one():
    random = np.random.default_rng(0)
    for _ in range(50):
        fitness = random.random(8)
        counts = np.bincount(universal_sample(fitness, 20, random), minlength=8)
        assert (np.abs(counts - 20 * fitness / fitness.sum()) < 1).all()
