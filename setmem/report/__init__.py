"""Reports as single HTML pages, and their plots. Matplotlib loads only once something is drawn."""

from setmem.display.figures import new_figure, save_figure
from setmem.report.pages import write_report
from setmem.report.plots import (
    plot_comparison,
    plot_parameter_sets,
    plot_residual,
    plot_state,
    plot_timeline,
)

__all__ = [
    "new_figure",
    "plot_comparison",
    "plot_parameter_sets",
    "plot_residual",
    "plot_state",
    "plot_timeline",
    "save_figure",
    "write_report",
]
