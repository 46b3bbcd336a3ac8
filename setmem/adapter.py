"""A learned monitor with the conventions of scikit-learn's outlier detectors."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM
from setmem.errors import LogError, SetmemError
from setmem.logs import ReadOptions, read_log
from setmem.logs.pieces import NEWEST, notes_of, time_names
from setmem.monitoring.calibration import calibrate
from setmem.monitoring.monitor import Monitor
from setmem.records.files import FilePath
from setmem.suggestion.learning import learn
from zonotopes.arrays import Floats, Ints

_PARAMETERS = ("model", "false_alarms", "ignore")
_LARGEST_SHARE = 1e12


class NotFittedError(SetmemError, AttributeError):
    """The detector was used before `fit`.

    Where scikit-learn has been imported, it is that library's error of this name as well.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _not_fitted, self.args


@cache
def _with_base(base: type) -> type[NotFittedError]:
    return type("NotFittedError", (NotFittedError, base), {"__module__": __name__})


def _not_fitted(text: str) -> NotFittedError:
    theirs = sys.modules.get("sklearn.exceptions")
    return (_with_base(theirs.NotFittedError) if theirs else NotFittedError)(text)


class OutlierDetector:
    """A monitor for pipelines and model selection in scikit-learn, which it does not need.

    Rows are samples in time order, so do not shuffle them. The columns of a plain array are those
    that it was fitted on, or else are called x0, x1 and so on.

    Parameters
    ----------
    model
        A model file or its tables, to calibrate. Without one, the monitor is learned.
    false_alarms, ignore
        For a learned monitor, as in `setmem.learn`.

    Attributes
    ----------
    monitor_
        The `Monitor`, after `fit`.
    n_features_in_, feature_names_in_
        The number of columns that it was fitted on, and their names if they had any.
    offset_
        What `decision_function` subtracts from `score_samples`: -1.
    """

    _estimator_type = "outlier_detector"
    monitor_: Monitor

    def __init__(
        self,
        model: FilePath | Mapping[str, Any] | None = None,
        false_alarms: float = 0.002,
        ignore: Sequence[str] = (),
    ) -> None:
        self.model, self.false_alarms, self.ignore = model, false_alarms, ignore

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r:.40}" for name, value in self.get_params().items())
        return f"OutlierDetector({given})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(self._estimator_type, TargetTags(False), input_tags=InputTags(allow_nan=True))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments that it was made with; `deep` changes nothing."""
        return {name: getattr(self, name) for name in _PARAMETERS}

    def set_params(self, **parameters: Any) -> Self:
        """Replace some of those `parameters`."""
        for name in sorted(parameters.keys() - _PARAMETERS):
            raise SetmemError(f"unknown parameter {name!r}: expected {', '.join(_PARAMETERS)}")
        vars(self).update(parameters)
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn or calibrate on the healthy rows `X`, a frame or an array; `y` is not used."""
        names = _names_of(X)
        log = X if names else _named(X, None)
        self.monitor_ = (
            learn(log, false_alarms=self.false_alarms, ignore=self.ignore)
            if self.model is None
            else calibrate(self.model, log)
        )
        self.offset_, self.n_features_in_ = -1.0, len(names or log)
        vars(self).pop("feature_names_in_", None)
        if names:
            self.feature_names_in_ = np.array(names, dtype=object)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> NDArray[np.int64]:
        """Fit on the rows `X`, and return their labels; `y` is not used."""
        return self.fit(X).predict(X)

    def score_samples(self, X: Any) -> Floats:
        """Return, for each row of `X`, minus the largest share that a residual takes of its bound.

        It is below -1 just where there is an alarm, and 0 where nothing could be checked.
        """
        if "monitor_" not in vars(self):
            raise _not_fitted("expected a call of fit before this one")
        log, options = self._as_fitted(X)
        result = self.monitor_.check(log, options=options)
        shares = np.zeros(result.samples)
        for trace in result.traces.values():
            with np.errstate(all="ignore"):
                own = np.nan_to_num(np.abs(trace.value) / trace.bound, posinf=_LARGEST_SHARE)
            alarms = trace.status == ALARM
            shares = np.maximum(shares, np.where(alarms, own.clip(1 + 1e-9), own.clip(0, 1)))
        times = next(iter(result.traces.values())).time
        return -shares if times is None else -shares[self._checked_rows(log, options, times)]

    def decision_function(self, X: Any) -> Floats:
        """Return a number for each row of `X`, which is negative just where there is an alarm."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> NDArray[np.int64]:
        """Return -1 for each row of `X` with an alarm, and 1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def _as_fitted(self, X: Any) -> tuple[Any, ReadOptions]:
        """Return rows as a log with the monitor's names, and how to read it."""
        calibrated, names = self.monitor_.calibrated, getattr(self, "feature_names_in_", None)
        own = _names_of(X)
        if own and (names is not None or set(self.monitor_.columns) <= set(own)):
            return X, ReadOptions()
        log = _named(X, names)
        if (count := len(log)) != self.n_features_in_:
            raise LogError(f"X: expected {self.n_features_in_} columns, got {count}")
        time = time_names(calibrated.settings.time)
        if len(time) != 1 or time[0] in log:
            return log, ReadOptions()
        rows = np.arange(len(next(iter(log.values()))))  # the time was the index of the frame
        return log | {time[0]: rows * (calibrated.healthy.period or 1)}, ReadOptions(
            time_format="s"
        )

    def _checked_rows(self, log: Any, options: ReadOptions, times: Floats) -> Ints:
        """Return, for each row of a log, the checked row that stands for it, by their `times`.

        A log is checked oldest first, without the rows that it repeats, and perhaps on a grid.
        """
        calibrated = self.monitor_.calibrated
        plain = replace(calibrated.reading(options), long=None, resample=None, hold=None)
        given = read_log(log, (), calibrated.settings.time, plain)
        assert given.time is not None
        own, checked = _filled(given.time), _filled(times)
        first, end = (checked.searchsorted(own, side) for side in ("left", "right"))
        order = np.argsort(own, kind="stable")
        rank = np.empty(len(own), dtype=np.int64)  # among the rows of one time
        rank[order] = np.arange(len(own)) - own[order].searchsorted(own[order])
        rows = np.minimum(first + rank % np.maximum(end - first, 1), len(checked) - 1)
        return rows[::-1] if notes_of(given).has(NEWEST) else rows


def _filled(times: Floats) -> Floats:
    """Give a row without a time that of the row before."""
    known = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))
    return np.nan_to_num(times[known], nan=-np.inf)


def _names_of(X: Any) -> list[str]:
    return list(map(str, X if isinstance(X, Mapping) else getattr(X, "columns", ())))


def _named(X: Any, names: Any) -> dict[str, Any]:
    """Return the columns of an array, by the `names` if there are as many."""
    try:
        table = np.asarray(X)
    except (TypeError, ValueError) as cause:
        raise LogError(f"X: expected a frame or an array of numbers ({cause})") from None
    if table.ndim != 2:
        raise LogError(f"X: expected a row for each sample, got shape {table.shape}")
    if names is None or len(names) != table.shape[1]:
        names = [f"x{index}" for index in range(table.shape[1])]
    return dict(zip(names, table.T, strict=True))
