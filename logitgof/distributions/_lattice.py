"""Finding the integers behind decimal numbers."""

from fractions import Fraction

import numpy as np

from logitgof.core import Array

# How far a value may lie off the lattice, as a share of the span: this much and the values' own
# rounding, but never more than the second.
_TOLERANCE = 1e-12
_LOOSEST = 1e-6


def integer_multiples(values: Array, limit: int, *, origin: float = 0.0) -> Array | None:
    """Return integers, at most `limit` in size, proportional to ``values - origin``, or None."""
    shifted = values - origin
    span = np.abs(shifted).max(initial=0.0)
    if span == 0:
        return np.zeros(len(values), dtype=np.int64)
    rounding = 8 * np.finfo(float).eps * np.abs(values).max() / span
    tolerance = min(_TOLERANCE + rounding, _LOOSEST)
    shares = shifted / span
    steps = 1
    while True:
        scaled = shares * steps
        off_lattice = np.abs(scaled - np.round(scaled)) > tolerance * steps
        if not off_lattice.any():
            return np.asarray(np.round(scaled), dtype=np.int64)
        value = float(scaled[np.argmax(off_lattice)])
        denominator = _simple_denominator(value, tolerance * steps, limit // steps)
        if denominator is None:
            return None
        steps *= denominator


def _simple_denominator(value: float, tolerance: float, limit: int) -> int | None:
    """Try small denominators first: the closest fraction of all may only fit rounding error."""
    for bits in range(1, limit.bit_length() + 1):
        fraction = Fraction(value).limit_denominator(min(2**bits, limit))
        if abs(fraction - value) <= tolerance:
            return fraction.denominator
    return None
