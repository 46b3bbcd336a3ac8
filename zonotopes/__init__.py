"""Zonotopes, strips, boxes, polytopes and linear programs."""

from zonotopes.errors import LimitError, SolverError
from zonotopes.polytope import Polytope
from zonotopes.strip import Strip
from zonotopes.zonotope import Box, Zonotope

__all__ = ["Box", "LimitError", "Polytope", "SolverError", "Strip", "Zonotope"]
