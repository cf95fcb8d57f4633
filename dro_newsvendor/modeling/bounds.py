"""The closed-form bounds of Das, Dhara and Natarajan on the t-th moment problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.labels import Numbers, Values, align, require_finite
from dro_newsvendor.ambiguity.oracle import Oracle
from dro_newsvendor.ambiguity.power import PowerMoment
from dro_newsvendor.ambiguity.variance import MeanVariance
from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats, elementwise


@dataclass(frozen=True, eq=False)
class ShortfallBounds:
    """A `lower` and an `upper` bound on the worst-case shortfall. Each is NaN where it is not valid."""

    lower: Values
    upper: Values


def das_bounds(demand: PowerMoment | MeanVariance, q: Numbers) -> ShortfallBounds:
    r"""Return the bounds of Das, Dhara and Natarajan (2021, Propositions 3.3 and 3.4), valid for large q.

    In units of the mean, with :math:`D = M_t - 1` and :math:`c = (t-1)^{t-1}`:

    .. math:: \frac{D c}{t^t q^{t-1}} \le \sup E (X - q)_+ \le \frac{D c}{t^t q^{t-1} - s t c}

    The lower bound needs :math:`q^{t-1} > 1 + D ((t-1)/t)^{t-1}`. For t >= 2 the upper has s = t and needs
    :math:`q > (t-1) t^{(2-t)/(t-1)}`. For t < 2 it may take any s between t and :math:`(t/(t-1))^{t-1}`,
    here the midpoint, and needs :math:`q > x (t-1) / t` for the root :math:`x > s^{1/(t-1)}` of
    :math:`x^t - s x + 1 = (x^{t-1} - s + 1)^{t/(t-1)}`.

    Examples
    --------
    For t = 2 they are :math:`\sigma^2 / 4 q` and :math:`\sigma^2 / 4 (q - \mu)`:

    >>> bounds = das_bounds(MeanVariance(100, 20), [50, 200])
    >>> bounds.lower, bounds.upper
    (array([nan, 0.5]), array([nan,  1.]))
    """
    if isinstance(demand, MeanVariance):
        t, excess = np.asarray(2.0), (np.asarray(demand.std) / Oracle(demand).scale()) ** 2
    elif isinstance(demand, PowerMoment):
        t, excess = np.asarray(demand.t), np.asarray(demand.excess)
    else:
        raise InputError(f"These bounds need a PowerMoment or a MeanVariance, not {type(demand).__name__}.")
    labels, (orders,) = align(Oracle(demand).labels, demand.shape, q=q)
    require_finite("q", orders, labels)
    lower, upper = elementwise(_bounds, Oracle(demand).mean, np.asarray(excess), t, orders)
    return ShortfallBounds(labels.attach(lower, "lower"), labels.attach(upper, "upper"))


def _bounds(mean: Floats, excess: Floats, t: Floats, q: Floats) -> tuple[Floats, Floats]:
    # With x = q t / (t - 1), the bounds are D / (t x^(t-1)) and D / (t (x^(t-1) - s)).
    power = np.where(q > 0, (q / mean * t / (t - 1)) ** (t - 1), np.nan)
    widest = (t / (t - 1)) ** (t - 1)
    s = np.where(t < 2, (t + widest) / 2, t)
    # x lies past the root just when the equation's left side is the larger. Here both are over x^t.
    exponent = t / (t - 1)
    room = power**-exponent - s / power - np.expm1(exponent * np.log1p((1 - s) / power))
    lower = np.where(power > widest + excess, mean * excess / (t * power), np.nan)
    valid = (power > s) & ((t >= 2) | (room > 0))
    return lower, np.where(valid, mean * excess / (t * (power - s)), np.nan)
