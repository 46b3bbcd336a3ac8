"""What the kernel works on."""

from dataclasses import dataclass

from zonotopes.arrays import Floats, Ints, Records, record_type
from zonotopes.bundle import Bundle

VAST = 1e6
"""A state that is lost is taken to be within this many times its scale."""

KNOWN = 1e3
"""An interval that is wider than this many scales says nothing, and is neither tested nor shown."""

ROUNDING = 1e-12
"""Of the magnitudes in a sum. It covers sums of 4,000 terms, in any order."""

# The columns at which the generators of each cause begin; and whether to cut with strips, to raise
# alarms, and to give all sensors one residual.
SETTINGS = record_type("shocks box unknown noise strips judges merged")
# `row` is a sensor's residual, and `direct` says whether inputs reach it. A scheduling signal is
# taken from `middle`, in units of its `scale`.
SIGNAL = record_type("place row direct", "scale noise middle")
# The effect of one parameter on the rows from `first` to `end`, and the columns that it gets.
TERM = record_type("slope first end column spread")

STARTED, LOST, OVERFLOWS, STRAYS, CONSTRAINTS = range(5)  # the marks; the last three are counts
TINY = 1e-140  # below this, squares underflow


@dataclass(frozen=True)
class Observing(Bundle):
    """One observer: its model as in `StoredObserver`, its state, and working memory.

    A term's slope in the states is ``outer(lead, along)``, within `rest`. `point` holds the centre
    of the states and then the inputs; `reach` how far the true ones can be from that. A row of
    `weights` holds a parameter's present value, and the doubt in it.

    Rows of the zonotope after the sensors' are past measurements, as constraints: each is zero for
    the true coefficients of the generators.
    """

    settings: Records
    inputs: Records
    sensors: Records
    schedule: Records
    terms: Records
    base: Floats
    radius: Floats
    slopes: Floats
    lead: Floats
    along: Floats
    rest: Floats
    shocks: Floats
    unknown: Floats
    unknown_radius: Floats
    unknown_gain: Floats
    basis: Floats
    inverse: Floats
    skew: Floats
    scales: Floats
    initial: Floats

    generators: Floats
    centers: Floats
    slack: Floats
    level: Floats
    marks: Ints

    matrix: Floats
    weights: Floats
    readings: Floats
    point: Floats
    reach: Floats
    sizes: Floats
    reduced: Floats
    turned: Floats
    scratch: Floats


STATE = ("generators", "centers", "slack", "level", "marks")
