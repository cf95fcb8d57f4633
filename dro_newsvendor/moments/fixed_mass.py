"""The two-atom law with a given mass on each atom, and the q at which it is the worst law.

Let the lower atom lie `below` under the mean and be `odds` times as likely as the upper. The mean
puts the upper atom ``odds * below`` over it, and the moment rises with `below`: one root. The law
is the worst at the q where the tangents to h at its atoms cross. There the worst-case shortfall
has the slope ``-1 / (1 + odds)``, so this inverts that slope with no search over q.
"""

from typing import Any

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.curves import Curve, log_expm1
from dro_newsvendor.moments.search import rising_root

_SINGLE_STEPS, _COARSE_STEPS, _FURTHER_STEPS = 2, 2, 10
_SETTLED = 1e-7  # Newton's error is about the square of its last step
_CANCELLATION = 1e-3  # the rough formulas may lose three digits, and no more
_SECANT_STEPS, _LONGEST_STEP, _SETTLED_ODDS = 12, 20.0, 1e-6  # the steps are in the log of the odds
_NEAR_ZERO = 0.9999  # the coarse steps keep the lower atom this far from zero, where x^t bends sharply
_LAST_BITS = 2e-15


def crossing(curve: Curve, log_ratio: Floats, odds: Floats) -> tuple[Floats, Floats]:
    """Return q and `below`, in units of the mean, for ``log_ratio = log(E h(X) / h(mean))``.

    Where even a lower atom at zero leaves some of the moment unused, they are 0 and 1.
    """
    if len(odds) == 1:  # NumPy's scalars give the same bits as its arrays, in half the time
        found = _first_pass(type(curve)(curve.parameter[0]), log_ratio[0], odds[0])
        q, below, done = (np.array([part]) for part in found)
    else:
        q, below, done = _first_pass(curve, log_ratio, odds)
    if not done.all():
        # Only the unfinished problems go on, so no result depends on the others in the array.
        rest = np.flatnonzero(~done)
        q[rest], below[rest] = _finish(type(curve)(curve.parameter[rest]), log_ratio[rest], odds[rest])
    return q, below


def least_q(curve: Curve, log_ratio: Floats, allowed: Floats) -> Floats:
    """Return the least q whose largest E (X - q)+ is at most `allowed`, or NaN if the search fails.

    Both are in units of the mean. Each law gives a tangent to the worst-case shortfall, and that tangent
    reaches `allowed` just before q. So an error in the odds changes q only by its square.
    """
    top, zero = curve.top_over_zero(log_ratio), curve.position(-curve.depth + np.zeros_like(allowed))
    on_zero = curve.demand(top) * (1 - allowed)
    straight = (on_zero <= curve.demand(top - curve.lead(top - zero))) | (log_ratio == 0) | (allowed >= 1)
    q = np.where(straight, np.maximum(on_zero, 0), np.where(allowed > 0, np.nan, np.inf))

    rest = np.flatnonzero(np.isnan(q))
    least = np.log(curve.drop(top, top)[rest]) + _SETTLED_ODDS / 1000  # lower odds leave the moment unused
    spread = (curve.rough_reach(np.expm1(log_ratio), coarse=False) / curve.depth)[rest]
    log_odds = np.maximum(2 * np.log(spread / (2 * allowed[rest])), least)  # exact for Scarf's set
    step = before = None
    for _ in range(_SECANT_STEPS):
        if not rest.size:
            break
        odds = np.exp(log_odds)
        crossed, below = crossing(type(curve)(curve.parameter[rest]), log_ratio[rest], odds)
        high = 1 + odds * below
        miss = np.log((high - crossed) / ((1 + odds) * allowed[rest]))
        step = 1.5 * miss if step is None else step * miss / (before - miss)
        step = np.maximum(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), least - log_odds)
        settled = (np.abs(step) < _SETTLED_ODDS) & (np.abs(miss) < _SETTLED_ODDS)
        q[rest[settled]] = (high - allowed[rest] * (1 + odds))[settled]
        going = ~settled & np.isfinite(step)
        rest, least, log_odds, step, before = (a[going] for a in (rest, least, log_odds + step, step, miss))
    return q


def _first_pass(curve: Curve, log_ratio: Floats, odds: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """Return q, `below`, and where the coarse formulas have found them."""
    excess = np.expm1(log_ratio)
    # The first steps only come near the root, so single precision serves, at twice the speed.
    single: tuple[Curve, Any, Any] = (
        type(curve)(curve.parameter.astype(np.float32)),
        excess.astype(np.float32),
        odds.astype(np.float32),
    )
    below, _ = _newton(*single, _start(*single, coarse=True), _SINGLE_STEPS, coarse=True)
    below, step = _newton(curve, excess, odds, below.astype(float), _COARSE_STEPS, coarse=True)
    q, below = curve.rough_crossing(below, odds * below, coarse=True), below / curve.depth
    low = 1 - below  # the nearer to zero, the more an error in it matters
    return q, below, (np.abs(step) < _SETTLED * low) & (excess * low > _CANCELLATION * curve.growth)


def _start(curve: Curve, excess: Floats, odds: Floats, *, coarse: bool) -> Floats:
    return np.minimum(curve.rough_reach(odds * excess, coarse=coarse) / odds, 0.9 * curve.depth)


def _newton(
    curve: Curve, excess: Floats, odds: Floats, below: Floats, steps: int, *, coarse: bool
) -> tuple[Floats, Floats]:
    """Take Newton steps on the log of the excess against the log of `below`, nearly a straight line.

    Return `below` and the last step.
    """
    deepest, target = (_NEAR_ZERO if coarse else 1 - _LAST_BITS) * curve.depth, (1 + odds) * excess
    for _ in range(steps):
        above = odds * below
        low_rise, low_slope = curve.rough_terms(-below, coarse=coarse)
        high_rise, high_slope = curve.rough_terms(above, coarse=coarse)
        reached = odds * low_rise + high_rise
        step = np.log(target / reached) * reached / (above * (high_slope - low_slope))
        below = np.minimum(below * np.exp(step), deepest)
    return below, step


def _finish(curve: Curve, log_ratio: Floats, odds: Floats) -> tuple[Floats, Floats]:
    """Solve what the first steps left: constant demand, q = 0, slow starts and extreme inputs."""
    family = type(curve)
    log_excess = log_expm1(log_ratio)
    depth = curve.depth + np.zeros_like(odds)
    constant = log_ratio == 0
    unused = _surplus(curve, depth, odds, log_excess) < 0
    q, below = np.where(constant, 1.0, 0.0), np.where(constant, 0.0, depth)

    rest = np.flatnonzero(~(constant | unused))
    if rest.size:
        part, excess, chances = family(curve.parameter[rest]), np.expm1(log_ratio[rest]), odds[rest]
        start = _start(part, excess, chances, coarse=False)
        below[rest], step = _newton(part, excess, chances, start, _FURTHER_STEPS, coarse=False)
        q[rest] = part.rough_crossing(below[rest], chances * below[rest], coarse=False)
        rise, slope = part.rough_terms(chances * below[rest], coarse=False)
        settled = np.abs(step) < _SETTLED * (1 - below[rest] / depth[rest]) + _LAST_BITS
        done = settled & ((1 + chances) * excess > _CANCELLATION * rise) & (slope < 1e290)
        rest = rest[~done]
    if rest.size:
        q[rest], below[rest] = _bracketed(
            family(curve.parameter[rest]), log_excess[rest], odds[rest], depth[rest]
        )
    return q, below / depth


def _bracketed(curve: Curve, log_excess: Floats, odds: Floats, depth: Floats) -> tuple[Floats, Floats]:
    family = type(curve)
    least = np.minimum(curve.narrowest(log_excess), 0.5) / np.maximum(odds, 1)
    log_below = rising_root(
        lambda log_below, parameter, *rest: _surplus(family(parameter), np.exp(log_below), *rest),
        np.log(np.minimum(least, depth)),
        np.log(depth),
        curve.parameter,
        odds,
        log_excess,
    )
    below = np.exp(log_below)
    high = curve.position(odds * below)
    return curve.demand(high - curve.lead(high - curve.position(-below))), below


def _surplus(curve: Curve, below: Floats, odds: Floats, log_excess: Floats) -> Floats:
    """Return the log of the law's excess over the one required."""
    at_low = np.log(odds) + curve.log_divergence(curve.position(-below))
    at_high = curve.log_divergence(curve.position(odds * below))
    return np.logaddexp(at_low, at_high) - np.log1p(odds) - log_excess
