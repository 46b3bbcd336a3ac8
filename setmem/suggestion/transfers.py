"""The relation of a named output to the named inputs, as `suggest` hands it back."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parity import Signal
from setmem.series.statistics import block_edges
from setmem.sets.fitting import Regression
from setmem.suggestion.history import FEWEST_ROWS, History
from setmem.suggestion.terms import Explanation

_WEAK = 0.5  # of half the output's range, which is the bound of a constant


@dataclass(frozen=True)
class Candidate:
    """One output's relation to its own past and to the inputs.

    Attributes
    ----------
    output
        The signal that it explains.
    order
        How many of the output's own past values it reads.
    lags
        For each input that it reads, the lags; the first is the delay.
    bound
        The largest error on a block of the logs that it was not fitted to, averaged over blocks.
    """

    output: str
    order: int
    lags: Mapping[str, range]
    bound: float

    @property
    def formula(self) -> str:
        """The relation as a model file spells it."""
        terms = [Signal(self.output, lag) for lag in range(1, self.order + 1)]
        terms += [Signal(name, lag) for name, lags in self.lags.items() for lag in lags]
        return f"{Signal(self.output)} ~ {' + '.join([*map(str, terms), '1'])}"


def candidate(history: History, output: int, fit: Explanation, longest: int) -> Candidate:
    """Fill in the lags between those that were chosen, up to the `longest` run of any signal."""
    lags: dict[int, range] = {}
    for term in fit.terms:  # the most telling comes first
        own = lags.get(term.signal, range(term.lag, term.lag + 1))
        first = 1 if term.signal == output else min(own.start, term.lag)
        if len(wider := range(first, max(own.stop, term.lag + 1))) <= longest:
            lags[term.signal] = wider
    reach = max([0, *(own[-1] for own in lags.values())])
    rows = np.flatnonzero(history.ages[[output, *lags]].min(axis=0) > reach)
    if lags and len(rows) < max(FEWEST_ROWS, 4 * sum(map(len, lags.values()))):
        return candidate(history, output, Explanation(fit.terms[:-1], 0.0), longest)
    columns = [history.values[s, rows - lag] for s, own in lags.items() for lag in own]
    regressors, edges = np.column_stack([*columns, np.ones(len(rows))]), block_edges(len(rows))
    errors = np.abs(Regression(regressors, history.values[output, rows]).held_out(edges).errors)
    bound = float(np.mean([errors[start:end].max() for start, end in pairwise(edges)]))
    order = len(lags.pop(output, ()))
    return Candidate(
        history.names[output], order, {history.names[s]: lags[s] for s in sorted(lags)}, bound
    )


def doubts(chosen: Candidate, delays: range, spread: float) -> list[str]:
    """Return the warnings on a relation whose output spans `spread`."""
    found = [
        f"the delay from {name} to {chosen.output} is the longest that was tried; if the true "
        "one may be longer, raise --max-delay"
        for name, lags in chosen.lags.items()
        if len(delays) > 2 and lags.start >= delays[-1]
    ]
    if chosen.bound > _WEAK * spread / 2:
        found.append(
            f"the relation explains little of {chosen.output}: its bound is {chosen.bound:.3g}, "
            f"and the signal spans {spread:.3g}. An input may be missing, or act later: "
            "raise --max-delay"
        )
    return found
