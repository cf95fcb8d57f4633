"""One-dimensional searches that run on many problems at once."""

import math
from collections.abc import Callable

import numpy as np

from dro_newsvendor.moments.arrays import Floats

_GOLDEN = (math.sqrt(5) - 1) / 2
_EPSILON = float(np.finfo(float).eps)
_FIRST_STEP, _SECANT_STEPS, _SETTLING = 0.01, 12, 1e-5
# Far past where a smooth function stops changing, because nearly constant demand gives a sharp minimum.
_FINEST_SHRINK = 1e-13
_MAX_DOUBLINGS = 1100  # crosses the whole range of float64


def rising_root(function: Callable[..., Floats], low: Floats, high: Floats, *args: Floats) -> Floats:
    """Return where ``function(x, *args)`` rises through zero, to the last bit.

    The arrays are flat and of one length. If the function is positive or negative on the whole
    of ``[low, high]``, the result is `low` or `high`. A search that fails gives NaN.
    """
    from scipy.optimize.elementwise import find_root  # brings SciPy's solvers, so only on first use

    found = find_root(function, (low, high), args=args, tolerances={"xatol": _EPSILON, "xrtol": 2 * _EPSILON})
    at_low, at_high = found.f_bracket
    end = np.where(at_low > 0, low, np.where(at_high < 0, high, np.nan))
    return np.where(found.success, found.x, np.where(found.status == -1, end, np.nan))


def rising_root_near(
    function: Callable[..., Floats], start: Floats, low: Floats, high: Floats, *args: Floats
) -> Floats:
    """Return `rising_root`, in a third of the time where secant steps from `start` settle."""
    roots = np.where(function(high, *args) < 0, high, np.nan)
    rest = np.flatnonzero(np.isnan(roots))
    x = np.clip(start[rest], low[rest], high[rest])
    value = function(x, *(arg[rest] for arg in args))
    step = np.where(value > 0, -_FIRST_STEP, _FIRST_STEP)
    for _ in range(_SECANT_STEPS):
        if not rest.size:
            break
        x, before, last = x + step, value, step
        value = function(x, *(arg[rest] for arg in args))
        step = np.clip(last * value / (before - value), -1, 1)
        inside = (low[rest] < x + step) & (x + step < high[rest])
        # The error after a secant step is about the product of that step and the one before.
        settled = inside & (np.abs(last) < _SETTLING) & (np.abs(step * last) < _EPSILON / 1000)
        roots[rest[settled]] = (x + step)[settled]
        rest, x, value, step = (array[inside & ~settled] for array in (rest, x, value, step))
    if (rest := np.flatnonzero(np.isnan(roots))).size:
        roots[rest] = rising_root(function, low[rest], high[rest], *(arg[rest] for arg in args))
    return roots


def doubling_bracket(function: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Return an upper end for the minimum of a convex function on ``[0, inf)``, from ``start > 0``."""
    high, value = start, function(start)
    for _ in range(_MAX_DOUBLINGS):
        further = function(2 * high)
        falling = further < value
        if not falling.any():
            break
        high, value = np.where(falling, 2 * high, high), np.where(falling, further, value)
    return 2 * high


def convex_minimum(function: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, Floats]:
    """Minimise a convex function on ``[0, inf)``, from ``start > 0``: the point and the value."""
    zero = np.zeros(start.shape)
    best, least = golden_section(function, zero, doubling_bracket(function, start), shrink=_FINEST_SHRINK)
    # The search only approaches a kink, so try the two likely ones.
    for kink in (start, zero):
        at_kink = function(kink)
        better = at_kink <= least + 4 * _EPSILON * np.abs(least)
        best, least = np.where(better, kink, best), np.where(better, at_kink, least)
    return best, least


def golden_section(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, *, shrink: float
) -> tuple[Floats, Floats]:
    """Minimise a convex function until its interval is `shrink` times as long: the point and the value.

    This is Algorithm 4 of Guo, He, Jiang and Wang, with one new value a step.
    """
    best = high - _GOLDEN * (high - low)
    value = function(best)
    for _ in range(math.ceil(math.log(shrink) / math.log(_GOLDEN))):
        rightwards = high - best > best - low
        probe = best + (1 - _GOLDEN) * (np.where(rightwards, high, low) - best)
        probed = function(probe)
        better = (probed < value) | ((probed == value) & ~rightwards)
        new_end = np.where(better, best, probe)
        moves_low = better == rightwards
        low, high = np.where(moves_low, new_end, low), np.where(moves_low, high, new_end)
        best, value = np.where(better, probe, best), np.where(better, probed, value)
    return best, value
