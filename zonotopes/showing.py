"""How sets and results show themselves in a notebook, and turn into data frames."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import polars
    from matplotlib.axes import Axes

Columns = Mapping[str, Any]

_MOST_SHOWN = 30


def pandas_frame(columns: Columns) -> Any:
    """Return a frame of pandas. A first column named time becomes its index."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: install it, or use to_polars") from None
    frame = pandas.DataFrame(dict(columns))
    return frame.set_index("time") if next(iter(columns)) == "time" else frame


def polars_frame(columns: Columns) -> "polars.DataFrame":
    """Return a frame of polars."""
    import polars

    return polars.DataFrame(dict(columns), strict=False)


class Tabular(ABC):
    """Something that is one table."""

    __slots__ = ()

    @abstractmethod
    def _columns(self) -> Columns: ...

    def to_pandas(self) -> Any:
        """Return it as a data frame of pandas, which must be installed."""
        return pandas_frame(self._columns())

    def to_polars(self) -> "polars.DataFrame":
        """Return it as a data frame of polars."""
        return polars_frame(self._columns())


class ShownSet(Tabular):
    """A set, whose table is the range of each coordinate."""

    __slots__ = ()

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of coordinates."""

    @abstractmethod
    def support(self, direction: Any) -> Any:
        """Return the largest ``direction @ x`` in the set."""

    def plot(
        self, dimensions: Sequence[int] = (0, 1), ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Draw its shadow on two coordinates, and return the axes.

        Parameters
        ----------
        dimensions, ax, **style
            As for `zonotopes.plots.plot_set`.
        """
        return import_module("zonotopes.plots").plot_set(self, dimensions, ax, **style)

    def _columns(self) -> Columns:
        axes = np.eye(self.dimension)
        lower, upper = 0.0 - self.support(-axes), self.support(axes)
        return {"coordinate": np.arange(self.dimension), "lower": lower, "upper": upper}

    def _repr_html_(self) -> str:
        columns, size = self._columns(), self.dimension
        empty = (columns["lower"] == np.inf).any()
        rows = [] if empty else list(zip(*columns.values(), strict=True))[:_MOST_SHOWN]
        heads = "".join(f"<th>{name}</th>" for name in columns)
        body = "".join(f"<tr>{''.join(f'<td>{x:.6g}</td>' for x in row)}</tr>" for row in rows)
        title = (
            f"{'Empty ' * bool(empty)}{type(self).__name__} in {size} dimension{'s' * (size > 1)}"
        )
        title += f", of which the first {_MOST_SHOWN}" * (size > _MOST_SHOWN and not empty)
        return f"<p><b>{title}</b></p>" + f"<table><tr>{heads}</tr>{body}</table>" * bool(rows)
