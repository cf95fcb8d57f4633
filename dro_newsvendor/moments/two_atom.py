"""The largest E (X - q)+ given the mean and one convex moment: MP_1t and MP_1e.

By Theorems 2 and 4 of Guo, He, Jiang and Wang the worst law has two atoms u < q < v. Either u = 0,
which is the closed form, or the tangents to h at u and v cross at q, which leaves one equation.
The paper solves it for an atom (Theta, Phi). Here it is solved for the *width* between the atoms'
positions, which has no false root and no pole, and which still moves when u or m - u is far below
the resolution of float64. Demand is in units of the mean; `curves` explains the coordinates.
"""

from typing import NamedTuple

import numpy as np

from dro_newsvendor.moments.arrays import Floats
from dro_newsvendor.moments.curves import Curve, log_expm1
from dro_newsvendor.moments.search import rising_root_near

# For constant demand and q at that constant no dual vector closes the gap. This width balances
# the gap that it leaves against the rounding of a dual vector that grows as its inverse.
CONSTANT_WIDTH = 1e-8


class TwoAtoms(NamedTuple):
    """The worst law. `width` is infinite where the lower atom is held at zero."""

    low: Floats
    high: Floats
    low_mass: Floats
    high_mass: Floats
    shortfall: Floats
    leftover: Floats
    width: Floats
    gap: Floats


def worst_law(curve: Curve, log_ratio: Floats, q: Floats, mean: Floats) -> TwoAtoms:
    """Solve at ``q >= 0`` for ``mean > 0`` and ``log_ratio = log(E h(X) / h(mean))``."""
    family = type(curve)
    at, log_excess = curve.locate(q, mean), log_expm1(log_ratio)
    least = np.where(log_ratio > 0, curve.narrowest(log_excess), CONSTANT_WIDTH)
    log_widest = np.log(curve.widest(at))
    # For t = 2 both atoms lie this far from q.
    reach = np.hypot(at, curve.position(curve.rough_reach(np.exp(log_excess), coarse=False)))
    log_width = rising_root_near(
        lambda log_width, parameter, *rest: _surplus(family(parameter), np.exp(log_width), *rest),
        np.log(reach + curve.lead(2 * reach)),
        np.minimum(np.log(np.maximum(least, np.abs(at) / 2)), log_widest),
        log_widest,
        curve.parameter,
        at,
        log_excess,
    )
    law = _tangent_law(curve, np.exp(log_width), at, log_excess)
    held = np.flatnonzero((log_width >= log_widest) | (law.low < 0) | (q == 0))
    if held.size:
        closed_form = _law_on_zero(family(curve.parameter[held]), log_ratio[held], q[held] / mean[held])
        for whole, part in zip(law, closed_form, strict=True):
            whole[held] = part
    return law


def _surplus(curve: Curve, width: Floats, at: Floats, log_excess: Floats) -> Floats:
    """Return a number with the sign of E h(X) - moment, for the two atoms and the right mean."""
    high = at + curve.lead(width)
    low = high - width
    below, above = -curve.offset(low), curve.offset(high)
    # Scaling by the largest term avoids overflow. It also makes the function nearly linear in the
    # far tail, where the root is a hair from u = m.
    logs = curve.log_divergence(low), curve.log_divergence(high), log_excess
    largest = np.maximum(np.maximum(logs[0], logs[1]), logs[2])
    at_low, at_high, excess = (np.exp(term - largest) for term in logs)
    return above * (at_low - excess) + below * (at_high - excess)


def _tangent_law(curve: Curve, width: Floats, at: Floats, log_excess: Floats) -> TwoAtoms:
    lead = curve.lead(width)
    high = at + lead
    low = high - width
    high_is_rare = -curve.offset(low) < curve.offset(high)
    rare, common = np.where(high_is_rare, high, low), np.where(high_is_rare, low, high)
    # The mean would give the rare mass as a difference that cancels. E B(X | common) gives it as a sum.
    log_rare_divergence = curve.log_divergence(rare, common)
    log_total = np.logaddexp(log_excess, curve.log_divergence(np.zeros_like(common), common))
    log_mass = log_total - log_rare_divergence
    mass = np.exp(log_mass)
    high_mass, low_mass = np.where(high_is_rare, mass, 1 - mass), np.where(high_is_rare, 1 - mass, mass)
    past, before = curve.drop(high, lead), curve.drop(at, width - lead)

    # The gap is the dual price of the excess that the law misses, once its mean is made exact.
    balanced = curve.position(-curve.offset(rare) * mass / (1 - mass))
    log_reached = np.logaddexp(
        log_mass + curve.log_divergence(rare), np.log1p(-mass) + curve.log_divergence(balanced)
    )
    missed = np.exp(log_reached - log_rare_divergence) - np.exp(log_excess - log_rare_divergence)
    gap = np.abs(missed) * np.where(high_is_rare, past, before)
    return TwoAtoms(
        curve.demand(low),
        curve.demand(high),
        low_mass,
        high_mass,
        high_mass * past,
        low_mass * before,
        width,
        gap,
    )


def _law_on_zero(curve: Curve, log_ratio: Floats, q: Floats) -> TwoAtoms:
    top = curve.top_over_zero(log_ratio)
    high = curve.demand(top)
    low_mass = np.where(high < 2, curve.drop(top, top) / high, 1 - 1 / high)
    zero = np.zeros_like(q)
    shortfall = np.maximum(1 - q / high, 0)
    return TwoAtoms(zero, high, low_mass, 1 / high, shortfall, low_mass * q, zero + np.inf, zero)
