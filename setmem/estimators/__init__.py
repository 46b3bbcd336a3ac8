"""Banks of robust l1 estimators, after Curry and Collins, and the peak gains behind them."""

from setmem.estimators.mathematics.bounds import l1_bound
from setmem.estimators.mathematics.boxes import UnstablePlantError
from setmem.estimators.mathematics.design import DesignedEstimator, design_bank
from setmem.estimators.mathematics.gains import Gain, peak_gain
from setmem.estimators.mathematics.responses import FrequencyResponse, frequency_response
from setmem.estimators.mathematics.system import Estimator, Fault, Parameter, System
from setmem.estimators.mathematics.threshold import Threshold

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
