"""The arrays that the kernel works on. Names follow the fields of `SampledObserver`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zonotopes.arrays import Floats, Ints


class TermArrays(NamedTuple):
    """Rows (parameter, place, first product, end), and products (signal, state) with factors."""

    heads: Ints
    products: Ints
    coefficients: Floats


class Bounds(NamedTuple):
    """For each parameter, the known 1 first: its size, its change a sample, and its slot.

    A slot is the row of the parameter's sensitivity, or -1 when it may jump.
    """

    sizes: Floats
    changes: Floats
    slots: Ints


class Motion(NamedTuple):
    """The plant between samples. `pushes` is the effect of each direction, held for a period.

    `passes` is how often the nominal path is solved for; 0 when no term multiplies the state.
    """

    terms: TermArrays
    monotone: bool
    passes: int
    A: Floats
    directions: Floats
    pushes: Floats
    mean_response: Floats
    peak: Floats
    wander: Floats
    reach: Floats
    spread: Floats


class Correction(NamedTuple):
    """The observer's step and its outputs, for its own state or for a sensitivity."""

    transition: Floats
    gain: Floats
    readout: Floats
    feedthrough: Floats


class Sensors(NamedTuple):
    """The plant at a sample.

    When `proxy` is set, the measured residual stands in for the bound on the state's error, which
    is what the design's constraints need. `unseen` is how much of an error in every state the first
    sample leaves in each; it is 0 where a restart may take `initial` for true.
    """

    terms: TermArrays
    proxy: bool
    C: Floats
    anchor: Floats
    start: Floats
    initial: Floats
    initial_radius: Floats
    unseen: Floats
    fed_back: Ints


class BankArrays(NamedTuple):
    """A `FilterBank`, with its transition matrix as places and values that are not zero."""

    links: NDArray[np.uint64]
    factors: Floats
    entry: Floats
    taps: Ints
    weights: Floats


class Constants(NamedTuple):
    """All that stays the same in a run. `forgetting` is the weight of the newest sample."""

    bounds: Bounds
    motion: Motion
    sensors: Sensors
    observer: Correction
    error: Correction
    bank: BankArrays
    evaluation: int
    forgetting: float


class Memory(NamedTuple):
    """What a run carries from one sample to the next.

    `age` counts the samples since a start. `known` is the best known state with a 1 appended, and
    `doubt` bounds its error. `inputs` and `history` are the bank's inputs and its past states.
    `size` is the largest state met so far, and at least 1; it is 0 before the log's first sample.
    """

    age: Ints
    signals: Floats
    estimate: Floats
    known: Floats
    doubt: Floats
    inputs: Floats
    sensitivities: Floats
    history: Floats
    sums: Floats
    window: Floats
    size: Floats
