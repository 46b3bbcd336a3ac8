"""Inputs on which other set libraries have failed, in every system of units."""

import numpy as np
import pytest

from zonotopes import Box, Polytope, Strip, Zonotope

H = np.array([[1.0, 0, 1], [0, 1, 1]])
INTERSECTIONS = ["bravo", "segment", "volume"]


def placed(place, generators, center=0.0):
    units, origin = place(len(generators))
    return Zonotope(origin + units * center, units[:, None] * generators), units, origin


def test_flat_set(place):
    flat, units, origin = placed(place, np.vstack([H, np.zeros(3)]))
    points = origin + units * np.array([[1, 1, 0], [3, 0, 0], [0, 0, 0.001]])
    assert flat.contains(points).tolist() == [True, False, False]
    assert Polytope.from_set(flat).contains(points).tolist() == [True, False, False]
    assert flat.volume() == 0
    assert len(flat.vertices()) == 6


def test_obliquely_flat_set(place):
    flat, units, origin = placed(place, np.vstack([H, 0.3 * H[0] + 0.7 * H[1]]))
    points = origin + units * np.array([[1, 1, 1], [2, 2, 2], [3, 0, 0.9], [1, 1, 1.00001]])
    assert flat.contains(points).tolist() == [True, True, False, False]
    assert flat.volume() == 0
    assert len(flat.vertices()) == 6


@pytest.mark.parametrize("method", ["auto", "exact", "lp"])
def test_flat_container(place, method):
    segment, units, origin = placed(place, np.ones((2, 1)))
    assert not segment.encloses(Box(origin - 0.1 * units, origin + 0.1 * units), method)
    assert segment.encloses(placed(place, np.full((2, 1), 0.5), 0.5)[0], method)
    assert not segment.encloses(placed(place, np.full((2, 1), 0.5), 0.6)[0], method)


def test_no_generators(place):
    point, units, _ = placed(place, np.zeros((2, 0)), np.array([1.0, 2.0]))
    assert point.vertices().tolist() == [point.center.tolist()]
    assert point.contains(point.center)
    assert not point.contains(point.center + 1e-6 * units)
    assert point.reduce(0).generators.shape == point.reduce(3).generators.shape == (2, 0)
    assert point.volume() == 0
    assert point.encloses(point, "exact") and point.encloses(point, "lp")
    assert (point.sample(2, 0, "uniform") == point.center).all()
    for method in INTERSECTIONS:
        assert point.intersect(Strip([1, 0], point.center[0], 0), method).contains(point.center)
        assert point.intersect(Strip([1, 0], point.center[0] + units[0], 0), method) is None


def test_vertices(place, same_rows):
    hexagon, units, origin = placed(place, np.array([[2.0, 0, 1], [0, 1, 1]]))
    half = np.array([[3, 0], [3, 2], [-1, 2]])
    assert same_rows((hexagon.vertices() - origin) / units, np.vstack([half, -half]))
    assert hexagon.volume() == pytest.approx(20 * units.prod(), rel=1e-12, abs=0)


def test_zero_generators(place):
    assert len(placed(place, np.array([[0, 1e-4, 0], [0, 0, 0]]))[0].vertices()) == 2


def test_one_dimension(place, same_rows):
    line, units, origin = placed(place, np.array([[1, -2, 0.5]]), 1.0)
    hull = line.interval_hull()
    assert same_rows((line.vertices() - origin) / units, [[-2.5], [4.5]])
    assert same_rows((np.array([hull.lower, hull.upper]) - origin) / units, [[-2.5], [4.5]])
    assert line.volume() / units[0] == pytest.approx(7)


@pytest.mark.parametrize("method", INTERSECTIONS)
def test_empty_and_touching(place, method):
    line, (unit,), (origin,) = placed(place, np.array([[1, 0.5]]))
    assert line.intersect(Strip([1], origin + 3 * unit, 0.1 * unit), method) is None
    touch = line.intersect(Strip([1], origin + 2 * unit, 0.5 * unit), method)
    assert touch.contains([origin + 1.5 * unit], tolerance=0)
    assert touch.volume() < 1e-12 * (unit + origin)


@pytest.mark.parametrize("method", INTERSECTIONS)
def test_strip_of_no_width(place, method):
    square, units, origin = placed(place, np.eye(2))
    assert square.intersect(Strip([1, 0], origin[0] + 5 * units[0], 0), method) is None
    segment = square.intersect(Strip([1, 0], origin[0] + 0.5 * units[0], 0), method)
    assert segment.contains(origin + units * np.array([[0.5, 1], [0.5, -1]]), tolerance=0).all()
    assert segment.interval_hull().radius / units == pytest.approx([0, 1], abs=1e-7)


def test_membership_beyond_least_norm(place):
    hexagon, units, origin = placed(place, H)
    assert np.abs(np.linalg.pinv(H) @ [1.8, 0]).max() > 1
    assert hexagon.contains(origin + units * [1.8, 0]) is True
