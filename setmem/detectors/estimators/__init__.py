"""Banks of robust l1 estimators, after Curry and Collins, and the peak gains behind them."""

from setmem.detectors.estimators.mathematics.bounds import l1_bound
from setmem.detectors.estimators.mathematics.boxes import UnstablePlantError
from setmem.detectors.estimators.mathematics.design import DesignedEstimator, design_bank
from setmem.detectors.estimators.mathematics.gains import Gain, peak_gain
from setmem.detectors.estimators.mathematics.responses import FrequencyResponse, frequency_response
from setmem.detectors.estimators.mathematics.system import Estimator, Fault, Parameter, System
from setmem.detectors.estimators.mathematics.threshold import Threshold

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
