"""Banks of robust l1 estimators, after Curry and Collins, and the peak gains behind them."""

from setmem.estimators.bank import DesignedEstimator, design_bank
from setmem.estimators.bounds import l1_bound
from setmem.estimators.boxes import UnstablePlantError
from setmem.estimators.gains import Gain, peak_gain
from setmem.estimators.responses import FrequencyResponse, frequency_response
from setmem.estimators.system import Estimator, Fault, Parameter, System
from setmem.estimators.threshold import Threshold

__all__ = [
    "DesignedEstimator",
    "Estimator",
    "Fault",
    "FrequencyResponse",
    "Gain",
    "Parameter",
    "System",
    "Threshold",
    "UnstablePlantError",
    "design_bank",
    "frequency_response",
    "l1_bound",
    "peak_gain",
]
