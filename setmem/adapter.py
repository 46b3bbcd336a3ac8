"""A learned monitor with the conventions of scikit-learn's outlier detectors."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM
from setmem.errors import LogError, SetmemError
from setmem.monitoring.calibration import calibrate
from setmem.monitoring.monitor import Monitor
from setmem.records.files import FilePath
from setmem.suggestion.learning import learn
from zonotopes.arrays import Floats

_PARAMETERS = ("model", "false_alarms", "ignore")
_LARGEST_SHARE = 1e12


class NotFittedError(SetmemError, AttributeError):
    """The detector was used before `fit`."""


class OutlierDetector:
    """A monitor for pipelines and model selection in scikit-learn, which it does not need.

    Rows are samples in time order, so do not shuffle them. The columns of a plain array are called
    x0, x1 and so on.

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
        log = _as_log(X)
        self.monitor_ = (
            learn(log, false_alarms=self.false_alarms, ignore=self.ignore)
            if self.model is None
            else calibrate(self.model, log)
        )
        self.offset_, self.n_features_in_ = -1.0, len(getattr(log, "columns", log))
        return self

    def score_samples(self, X: Any) -> Floats:
        """Return, for each row of `X`, minus the largest share that a residual takes of its bound.

        It is below -1 just where there is an alarm, and 0 where nothing could be checked.
        """
        if "monitor_" not in vars(self):
            raise NotFittedError("expected a call of fit before this one")
        log = _as_log(X)
        if isinstance(log, _Columns) and len(log) != self.n_features_in_:
            raise LogError(f"X: expected {self.n_features_in_} columns, got {len(log)}")
        result = self.monitor_.check(log)
        shares = np.zeros(result.samples)
        for trace in result.traces.values():
            with np.errstate(all="ignore"):
                own = np.nan_to_num(np.abs(trace.value) / trace.bound, posinf=_LARGEST_SHARE)
            alarms = trace.status == ALARM
            shares = np.maximum(shares, np.where(alarms, own.clip(1 + 1e-9), own.clip(0, 1)))
        return -shares

    def decision_function(self, X: Any) -> Floats:
        """Return a number for each row of `X`, which is negative just where there is an alarm."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> NDArray[np.int64]:
        """Return -1 for each row of `X` with an alarm, and 1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)


class _Columns(dict[str, Floats]):
    """The columns of a plain array."""


def _as_log(X: Any) -> Any:
    if isinstance(X, Mapping) or hasattr(type(X), "columns"):
        return X
    try:
        table = np.asarray(X, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise LogError(f"X: expected a frame or an array of numbers ({cause})") from None
    if table.ndim != 2:
        raise LogError(f"X: expected a row for each sample, got shape {table.shape}")
    return _Columns({f"x{index}": column for index, column in enumerate(table.T)})
