"""Which digits of a figure its Monte Carlo error supports.

A digit is supported if that error is at most one unit in its place.
"""

from math import ceil, floor, isfinite, log, log10, sqrt

import numpy as np

_Z = 1.96
# A normal's median, 2.5% and 97.5% points have these errors, in sds, over the root of the effective draws.
_ERRORS = (1.253, 2.67, 2.67)
# A run that failed with fewer is still shown in enough digits to see what went wrong.
_FEWEST_EFFECTIVE = 25


def quantile_errors(middle: float, low: float, high: float, effective: float) -> list[float]:
    """Of a median and its 95% interval, from the shifted lognormal that has them. All 0 if the draws do not vary."""
    if not isfinite(effective + middle):
        return [0.0] * 3
    below, above = (middle - low) / _Z, (high - middle) / _Z
    if not isfinite(below + above):
        below = above = next((side for side in (below, above) if isfinite(side)), abs(middle))
    if min(below, above) <= 0:  # The draws pile up on one value.
        slopes = [0, max(below, 0), max(above, 0)]
    else:
        skew = above / below
        slope = above * log(skew) / (skew - 1) if abs(skew - 1) > 1e-6 else above
        slopes = [slope, min(slope / skew, 3 * below), min(slope * skew, 3 * above)]
        if 0 < low < middle:  # Near 0, a positive quantity's error shrinks with it.
            slopes[1] = min(slopes[1], low * log(middle / low) / _Z)
    root = sqrt(max(effective, _FEWEST_EFFECTIVE))
    return [slope * error / root for slope, error in zip(slopes, _ERRORS, strict=True)]


def held_to_draws(errors: list[float], draws: np.ndarray | None, effective: float) -> list[float]:
    """`quantile_errors`, or the draws' own where those are far off, as when a median lies between two modes."""
    if draws is None or not isfinite(effective) or (finite := draws[np.isfinite(draws)]).size < _FEWEST_EFFECTIVE:
        return errors
    shares = np.array([0.5, 0.025, 0.975])
    reach = 2 * np.array([share_error(share, effective) for share in shares])
    below, above = np.quantile(finite, np.clip([shares - reach, shares + reach], 0, 1))
    own = ((above - below) / 4).tolist()
    return [usual if usual / 3 <= found <= 3 * usual else found for usual, found in zip(errors, own, strict=True)]


def share_error(share: float, effective: float) -> float:
    return sqrt((share * (1 - share) if 0 <= share <= 1 else 0.25) / max(effective, _FEWEST_EFFECTIVE))


def supported_digits(figure: float, error: float) -> float:
    """How many significant digits: 0 or fewer if the figure is lost in its error, and infinite if it has none.

    A second is kept where rounding to one would move the figure by more than its error.
    """
    if not (figure and isfinite(figure) and 0 < error < float("inf")):
        return float("inf")
    place = ceil(log10(error))
    digits = floor(log10(abs(figure))) - place + 1
    return digits + (digits < 2 and abs(round(figure, -place) - figure) > error)
