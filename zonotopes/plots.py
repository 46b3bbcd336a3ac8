"""Pictures of sets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from zonotopes.arrays import Floats, Ints
from zonotopes.polytope import Polytope
from zonotopes.strip import Strip
from zonotopes.zonotope import Box, Zonotope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_set"]


def plot_set(
    shape: Zonotope | Box | Strip | Polytope,
    dimensions: Sequence[int] = (0, 1),
    ax: "Axes | None" = None,
    color: str | None = None,
    label: str | None = None,
    alpha: float = 0.25,
    **style: Any,
) -> "Axes":
    """Draw the shadow of a set on two coordinates, and return the axes.

    Parameters
    ----------
    shape
        The set. A flat shadow becomes a line or a dot, and an empty one draws nothing. An
        unbounded one is cut to the present view, so draw it after the bounded sets.
    dimensions
        The coordinates along the horizontal and the vertical axis.
    ax
        Where to draw; the current axes by default.
    color
        Of outline and filling; the next of the axes' cycle by default.
    label
        For the legend.
    alpha
        The opacity of the filling.
    **style
        Passed to ``ax.plot`` for the outline.
    """
    if not isinstance(shape, Zonotope | Box | Strip | Polytope):
        raise TypeError(f"shape: expected a set, got {type(shape).__name__}")
    if shape.dimension == 1 and tuple(dimensions) == (
        0,
        1,
    ):  # an interval lies along the horizontal axis
        own = Polytope.from_set(shape)
        shape = Polytope(np.pad(own.normals, ((0, 0), (0, 1))), own.offsets)
        shape = shape.intersect(Strip([0, 1], 0, 0))
    pair = shape._coordinates(dimensions, "dimensions")
    if len(pair) != 2:
        raise ValueError(f"dimensions: expected two coordinates, got {len(pair)}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()

    view = None
    if isinstance(shape, Zonotope | Box):
        corners = shape.to_zonotope().project(pair).vertices()
    else:
        polytope = Polytope.from_set(shape)
        if not polytope.is_empty() and np.isinf(np.array(polytope.bounds())[:, pair]).any():
            view = np.array([ax.get_xlim(), ax.get_ylim()])
            polytope = _within(polytope, pair, view)
        frame = polytope._frame()
        corners = np.empty((0, 2)) if frame is None else frame.outline(pair)

    if len(corners) and not np.ptp(corners, axis=0).any():
        style.setdefault("marker", "o")
    (outline,) = ax.plot(*np.vstack([corners, corners[:1]]).T, color=color, label=label, **style)
    if len(corners) > 2:
        ax.fill(*corners.T, color=outline.get_color(), alpha=alpha, linewidth=0)
    if view is not None:
        ax.set(xlim=view[0], ylim=view[1])
    return ax


def _within(polytope: Polytope, pair: Ints, view: Floats) -> Polytope:
    """Cut a polytope a little beyond the view, so that the cut itself is not seen."""
    axes = np.eye(polytope.dimension)[pair]
    margin = 0.1 * np.ptp(view, axis=1)
    limits = np.append(view.max(axis=1) + margin, margin - view.min(axis=1))
    return polytope.intersect(Polytope(np.vstack([axes, -axes]), limits))
