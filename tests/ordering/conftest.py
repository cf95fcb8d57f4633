import numpy as np
import pytest

import dro_newsvendor as dn
from dro_newsvendor.ambiguity.labels import align


class MeanCeiling(dn.AmbiguitySet):
    """A user's set, with only the methods that the manual asks for."""

    _per_item = ("_mean", "_top")

    def __init__(self, mean, top):
        labels, (mean, top) = align(mean=mean, top=top)
        self._hold(labels, _mean=mean, _top=top)

    def _worst_case(self, q):
        q, mean, top = np.broadcast_arrays(q, self._mean, self._top)
        zero, high, slope = np.zeros(q.shape), mean / top, np.clip(1 - q / top, 0, 1)
        return dn.WorstCase(
            shortfall=slope * mean,
            points=np.stack([zero, top], axis=-1),
            probabilities=np.stack([1 - high, high], axis=-1),
            dual=np.stack([zero, slope], axis=-1),
            gap=zero,
            attained=zero == 0,
        )

    def _best_order(self, underage, overage):
        order = self._top * (underage * self._mean > overage * (self._top - self._mean))
        return order, self._cost(order, underage, overage)


FITS = {
    "scarf": dn.MeanVariance.fit,
    "power": lambda samples, **options: dn.PowerMoment.fit(samples, t=3, **options),
    "heavy": lambda samples, **options: dn.PowerMoment.fit(samples, t=1.5, **options),
    "exponential": dn.ExponentialMoment.fit,
    "mad": dn.MeanAbsoluteDeviation.fit,
    "semivariance": dn.MeanSemivariance.fit,
    "wasserstein": lambda samples: dn.Wasserstein(samples, 0.01 * np.mean(samples, axis=0)),
}
FITS |= {
    f"{name} with confidence": lambda samples, fit=FITS[name]: fit(samples, confidence=0.8)
    for name in ("power", "mad", "semivariance")
}


@pytest.fixture(params=FITS)
def fit(request):
    """The function that fits a set to samples, for each family."""
    return FITS[request.param]


@pytest.fixture(scope="session")
def mean_ceiling():
    return MeanCeiling


@pytest.fixture(scope="session")
def samples():
    """Items from smooth to lumpy and of any size, then constant demand and no demand."""
    rng = np.random.default_rng(0)
    drawn = rng.gamma(np.geomspace(0.05, 500, 14), size=(30, 14)) * 10 ** rng.uniform(-3, 5, 14)
    return np.column_stack([drawn, rng.poisson(0.3, 30), np.full(30, 7), np.zeros(30)])
