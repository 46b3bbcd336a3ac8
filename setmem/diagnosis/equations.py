"""What a detector can claim of a log as linear inequalities in its unknown coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parity import Expression, Filter, max_lag, signal_names
from zonotopes.arrays import Floats


@dataclass(frozen=True, eq=False)
class Models:
    """The coefficients ``center + generators @ z`` for z in the unit box and within `limits`.

    A column of `limits` is a normal, and then the lowest and the highest of its product with z.
    Unless they are `constant`, each sample may have a z of its own. The first `varying` entries of
    z take another value at every sample before any filter.
    """

    center: Floats
    generators: Floats
    limits: Floats | None = None
    constant: bool = True
    varying: int = 0

    @cached_property
    def largest(self) -> Floats:
        """The largest magnitude of each coefficient."""
        return np.abs(self.center) + np.abs(self.generators).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Claim:
    """That an equation's error, smoothed in one way, is within ``bound * weight + floor``.

    Lags are stretched by `scale`. Every side is prefiltered, averaged over `scale` samples,
    multiplied by `factor` and low-passed with `pole`. After each start `warmup` samples go
    unchecked, and the bound is then higher by `excess`, which fades by `fading` a sample. With
    `roughness`, the claim is that the mean size of the error's steps lies between those two limits.
    """

    models: Models
    bound: float
    floor: float = 0.0
    scale: int = 1
    pole: float = 0.0
    factor: Expression | None = None
    warmup: int = 0
    excess: float = 0.0
    fading: float = 0.0
    roughness: tuple[float, float] | None = None


class Hold(NamedTuple):
    """That `signal` holds no value between `low` and `high` for over `samples`."""

    signal: str
    samples: int
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Equation:
    """``output = coefficients . terms + error``, with its claims.

    Attributes
    ----------
    name
        That of its residual, if it has one.
    sides
        The terms, then the output.
    coefficients
        The name of each term's coefficient.
    declared
        Whether its bounds were declared. Its claims then hold for one and the same model.
    follows, widens
        The signal that the weight of its bounds follows. If that only `widens` them outside the
        healthy range, it is taken as logged: or any fault would fit by being vast.
    when, settle
        It holds only where this has been true for over `settle` samples.
    drift
        The most that each coefficient moves per sample, from its models at a log's first row.
    noise
        The bounds on its sensors' noise, if its own bounds were derived from those.
    error
        A declared bound on its error before any filter.
    plant
        The table of the plant that it was derived from, if it is no detector's.
    unheld
        If that plant is continuous: by input and output, the most that the input does to the output
        by moving within 1 of some value between two samples. Infinite if that is not known.
    """

    name: str
    sides: tuple[Expression, ...]
    coefficients: tuple[str, ...]
    claims: tuple[Claim, ...]
    declared: bool
    prefilter: Filter | None = None
    follows: Expression | None = None
    when: Expression | None = None
    settle: int = 0
    drift: Floats | None = None
    hold: Hold | None = None
    noise: Mapping[str, float] = field(default_factory=dict)
    error: float = 0.0
    plant: str | None = None
    widens: bool = False
    unheld: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @cached_property
    def order(self) -> int:
        """The largest lag of its sides."""
        return max(map(max_lag, self.sides))

    @cached_property
    def extras(self) -> tuple[Expression, ...]:
        """Its expressions other than the sides."""
        parts = self.follows, self.when, *(claim.factor for claim in self.claims)
        return tuple(dict.fromkeys(part for part in parts if part is not None))

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that it reads."""
        parts = *self.sides, *self.extras
        return tuple(dict.fromkeys(name for part in parts for name in signal_names(part)))

    @cached_property
    def names(self) -> tuple[tuple[str, ...], ...]:
        """The signals of each side."""
        return tuple(map(signal_names, self.sides))

    def remembers(self, claim: Claim) -> bool:
        """Tell whether one of its claims smooths over several samples."""
        return bool(claim.pole or claim.scale > 1 or self.prefilter)

    def reach(self, scale: int) -> int:
        """Return how many samples back it reads at a scale."""
        return max([self.order * scale, *map(max_lag, self.extras)])
