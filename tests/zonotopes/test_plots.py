import numpy as np
import pytest
from matplotlib.figure import Figure

from zonotopes import Box, Polytope, Strip, Zonotope
from zonotopes.plots import plot_set

SOLID = Zonotope([0, 0, 0], [[2, 0, 1], [5, 1, 2], [0, 1, 1]])


@pytest.fixture
def ax():
    return Figure().add_subplot()


def area(ax):
    x, y = ax.lines[-1].get_data()
    return abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2


@pytest.mark.parametrize(
    ("shape", "expected"),
    [(SOLID, 20), (Polytope.from_set(SOLID), 20), (Box([0, 0, 0], [1, 2, 3]), 3)],
)
def test_the_shadow_is_drawn(ax, shape, expected):
    assert plot_set(shape, (0, 2), ax, label="set") is ax
    assert area(ax) == pytest.approx(expected)
    assert ax.get_legend_handles_labels()[1] == ["set"]


def test_a_strip_crosses_the_view_and_leaves_it_alone(ax):
    ax.set(xlim=(-5, 5), ylim=(-2, 2))
    plot_set(Strip([0, 2], 1, 1), ax=ax)
    x, y = ax.lines[-1].get_data()
    assert x.min() < -5 and x.max() > 5 and (y.min(), y.max()) == pytest.approx((0, 1))
    assert ax.get_xlim() == (-5, 5)


def test_points_and_empty_sets(ax):
    plot_set(Zonotope([1, 2], np.zeros((2, 0))), ax=ax)
    assert ax.lines[-1].get_marker() == "o"
    plot_set(Polytope([[0, 0]], [-1]), ax=ax)
    assert not len(ax.lines[-1].get_xdata())
    with pytest.raises(ValueError, match="two coordinates"):
        plot_set(SOLID, (0, 1, 2), ax)
