"""Conversions, and our results against pypolycontain's and pycddlib's."""

import numpy as np
import pytest

from zonotopes import Box, Polytope, Strip, Zonotope
from zonotopes.interop import from_pypolycontain, to_pypolycontain

RANDOM = np.random.default_rng(0)
ZONOTOPE = Zonotope(RANDOM.normal(size=3), RANDOM.normal(size=(3, 8)))
DIRECTIONS = RANDOM.normal(size=(20, 3))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def peer():
    return pytest.importorskip("pypolycontain")


def assert_same(ours, theirs):
    assert from_pypolycontain(theirs).support(DIRECTIONS) == pytest.approx(ours.support(DIRECTIONS))


@pytest.mark.parametrize("shape", [ZONOTOPE, Polytope.from_set(ZONOTOPE)])
def test_round_trip(peer, shape):
    assert repr(from_pypolycontain(to_pypolycontain(shape))) == repr(shape)


def test_other_representations(peer):
    box = Box([0, 1, 2], [3, 4, 5])
    assert_same(box, to_pypolycontain(box))
    assert isinstance(from_pypolycontain(to_pypolycontain(Strip([1, 0], 0, 1))), Polytope)
    assert_same(ZONOTOPE, peer.V_polytope([corner[:, None] for corner in ZONOTOPE.vertices()]))
    assert_same(ZONOTOPE, peer.to_AH_polytope(to_pypolycontain(ZONOTOPE)))
    with pytest.raises(TypeError, match="got list"):
        from_pypolycontain([])


def test_operations_match_pypolycontain(peer, same_rows):
    theirs, matrix = to_pypolycontain(ZONOTOPE), DIRECTIONS[:3]
    assert_same(ZONOTOPE + ZONOTOPE, theirs + theirs)
    assert_same(matrix @ ZONOTOPE, peer.affine_map(matrix, theirs))
    assert_same(ZONOTOPE.reduce(6, "combastel"), peer.boxing_order_reduction(theirs, 2))
    assert ZONOTOPE.volume() == pytest.approx(theirs.volume())
    assert same_rows(ZONOTOPE.vertices(), peer.to_V(theirs))
    even = np.diag(1 / ZONOTOPE.interval_hull().radius) @ ZONOTOPE
    assert_same(even.reduce(3, "pca"), peer.pca_order_reduction(to_pypolycontain(even), 1))


@pytest.mark.parametrize(
    "generators", [ZONOTOPE.generators, [[1, 0, 1, 2], [0, 1, 1, 0], [1, 1, 2, 2]], np.ones((3, 2))]
)
def test_pycddlib_finds_our_vertices_from_our_facets(same_rows, generators):
    cdd = pytest.importorskip("cdd")
    zonotope = Zonotope([0, 0, 0], generators)
    facets = Polytope.from_set(zonotope)
    rows = np.column_stack([facets.offsets, -facets.normals])
    matrix = cdd.matrix_from_array(rows.tolist(), rep_type=cdd.RepType.INEQUALITY)
    found = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array)
    assert same_rows(zonotope.vertices(), found[:, 1:])
