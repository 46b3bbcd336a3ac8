import numpy as np
import pytest
from scipy.optimize import linprog

from zonotopes.lp import extents as module
from zonotopes.lp.extents import extents


def plain(table, cost):
    normals = table[:-2].T
    return linprog(
        cost, np.vstack([normals, -normals]), np.r_[table[-1], -table[-2]], bounds=(-1, 1)
    )


@pytest.mark.parametrize("stalls", [False, True])
def test_ends_and_emptiness_agree_with_a_plain_program(stalls, monkeypatch):
    if stalls:
        monkeypatch.setattr(module, "maximize", lambda *_: (module.STALLED, np.inf))
        monkeypatch.setattr(module, "_proof_of_none", lambda *_: None)
    empty = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        dimension, count = random.integers(1, 6), random.integers(1, 40)
        normals = random.normal(size=(dimension, count)) * 10 ** random.uniform(-2, 2, count)
        middles = random.uniform(-1, 1, dimension) @ normals
        widths = 0.2 * np.abs(normals).sum(axis=0)
        middles += widths * random.uniform(-1.3, 1.3, count)
        table = np.vstack([normals, middles - widths, middles + widths])
        (ends, strips), axis = extents(table, 1), np.eye(dimension)[0]
        for own in (table, table[:, strips]):  # the strips that it names are enough
            low, high = plain(own, axis), plain(own, -axis)
            assert low.success == (ends is not None)
            if low.success:
                assert ends[0] == pytest.approx([low.fun, -high.fun], abs=1e-5)
        empty += ends is None
    assert 5 < empty < 35
