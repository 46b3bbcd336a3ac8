import copy
from dataclasses import dataclass

import numba
import numpy as np
import pytest

from zonotopes.bundle import Bundle


@dataclass(frozen=True)
class Pair(Bundle):
    cube: np.ndarray
    counts: np.ndarray


@numba.njit(_nrt=False)
def count_up(pair):
    pair.counts[1] += len(pair.cube[1])
    return pair.cube[1, 2, 3]


def test_a_kernel_reads_and_writes_the_arrays_of_the_right_copy():
    pair = Pair(np.arange(24.0).reshape(2, 3, 4), np.zeros(2, np.int8))
    other = copy.deepcopy(pair)
    assert count_up(pair) == count_up(pair) == count_up(other) == 23
    assert (pair.counts.tolist(), other.counts.tolist()) == ([0, 6], [0, 3])


def test_a_strided_array_is_refused():
    with pytest.raises(ValueError, match="cube"):
        Pair(np.zeros((2, 3, 4)).T, np.zeros(2, np.int8))
