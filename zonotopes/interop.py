"""Conversions to and from pypolycontain."""

from typing import Any

import numpy as np

from zonotopes.polytope import Polytope
from zonotopes.strip import Strip
from zonotopes.zonotope import Box, Zonotope

__all__ = ["from_pypolycontain", "to_pypolycontain"]


def to_pypolycontain(shape: Zonotope | Box | Strip | Polytope) -> Any:
    """Return the same set as a ``zonotope`` or an ``H_polytope``.

    Parameters
    ----------
    shape
        The set. A box becomes a zonotope, and a strip two half-spaces.
    """
    try:
        import pypolycontain
    except ImportError:
        raise ImportError('this needs pypolycontain: pip install "setmem-fdi[interop]"') from None

    if isinstance(shape, Zonotope | Box):
        ours = shape.to_zonotope()
        return pypolycontain.zonotope(G=ours.generators.copy(), x=ours.center[:, None].copy())
    polytope = Polytope.from_set(shape)
    return pypolycontain.H_polytope(polytope.normals.copy(), polytope.offsets[:, None].copy())


def from_pypolycontain(shape: Any) -> Zonotope | Polytope:
    """Return the same set as one of ours.

    Parameters
    ----------
    shape
        A ``zonotope``, ``H_polytope``, ``V_polytope`` or bounded ``AH_polytope``.
    """
    match type(shape).__name__:
        case "zonotope":
            return Zonotope(np.ravel(shape.x), shape.G)
        case "H_polytope":
            return Polytope(shape.H, np.ravel(shape.h))
        case "V_polytope":
            return Polytope.from_vertices([np.ravel(point) for point in shape.list_of_vertices])
        case "AH_polytope":
            corners = Polytope(shape.P.H, np.ravel(shape.P.h)).vertices()
            return Polytope.from_vertices(corners @ shape.T.T + np.ravel(shape.t))
    raise TypeError(f"shape: expected a set of pypolycontain, got {type(shape).__name__}")
