"""Moments of a `scipy.stats` distribution, with a refusal where one does not exist."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dro_newsvendor.errors import InputError
from dro_newsvendor.moments.arrays import Floats

LogFunction = Callable[[Floats], Floats]

_NEGATIVE_MASS = 1e-6  # a normal law five deviations above zero is demand, for any practical end
_ACCURACY = 1e-9
_FLAT = 1e-7
_MARGIN = 1e-9  # a moment this close to diverging counts as diverging
_UNDERFLOW = (-746.0, -690.0)  # log densities here may be logs of numbers with few digits left
_MAX_TERMS = 5_000_000
_TAILS = np.array([0.4, 0.25, 0.1, *10.0 ** -np.array([2, 3, 5, 8, 12])])


class Distribution:
    """One law of demand, from either of SciPy's interfaces: frozen, or random variable."""

    def __init__(self, law: Any) -> None:
        if not all(hasattr(law, method) for method in ("support", "mean", "cdf")):
            raise InputError(
                f"{law!r} is not a scipy.stats distribution. "
                "Give one such as scipy.stats.gamma(100, scale=0.5), or use fit for samples."
            )
        self._law = law
        try:
            with _quietly():
                self._low, self._high = map(float, law.support())
                self.mean = float(law.mean())
                self.std = float(law.std() if hasattr(law, "std") else law.standard_deviation())
        except TypeError:
            raise InputError(
                "The distribution needs one value for each parameter, as in gamma(100, scale=0.5)."
            ) from None
        if np.isnan(self._low):
            raise InputError("SciPy rejects the distribution's parameters. Check their signs and order.")
        if self._low < 0 and (negative := float(law.cdf(-1e-300))) > _NEGATIVE_MASS:
            raise InputError(
                f"The distribution is negative with probability {negative:.3g}, and demand never is. "
                "Truncate it at zero, or use one such as the gamma."
            )
        if not np.isfinite(self.mean):
            raise InputError("The distribution has no finite mean. Use one with a lighter tail.")

    @property
    def _discrete(self) -> bool:
        if hasattr(self._law, "logpmf") and hasattr(self._law, "logpdf"):
            # The density at an atom is infinite. It is asked first, since pmf recurses on a truncated law.
            median = self._law.median()
            return bool(np.isinf(self._law.pdf(median)) and self._law.pmf(median) > 0)
        return hasattr(self._law, "logpmf")

    def log_expectation(self, log_function: LogFunction, moment: str, cure: str) -> float:
        """Return log E f(X), given log f. `moment` and `cure` word the refusal if that is infinite.

        f is not negative, and smooth except perhaps at the mean.
        """
        with _quietly():
            log_density = self._law.logpmf if self._discrete else self._law.logpdf

            def log_term(x: Floats) -> Floats:
                return log_function(np.maximum(x, 0)) + log_density(x)

            end, log_rest = self._high, -np.inf
            if np.isinf(end):
                tail = self._tail(log_function, log_density)
                if tail is None:
                    raise InputError(f"{moment} is infinite for this distribution. {cure}")
                end, log_rest = tail
            log_bulk = (
                self._sum(log_term, end) if self._discrete else self._integral(log_function, log_term, end)
            )
            if np.isnan(log_bulk + log_rest):
                raise InputError(
                    f"{moment} could not be computed to nine digits for this distribution. "
                    "Give the moments directly, or fit the set to samples of it."
                )
            return float(np.logaddexp(log_bulk, log_rest))

    def _tail(self, log_function: LogFunction, log_density: LogFunction) -> tuple[float, float] | None:
        """Return where to stop and the log of what lies beyond, or None if the tail diverges.

        Quadrature cannot tell: for a lognormal law, exp(r x) wins only far past every quantile. So
        follow the integrand out to the end of float64, or to the last density that SciPy resolves.
        """
        start = np.floor(self.mean) + 1 if self._discrete else self.mean
        grid = start * 2.0 ** (np.arange(1, 8 * 1000) / 8)
        grid = np.unique(np.floor(grid[grid < 1e13])) if self._discrete else grid[grid < 1e290]
        log_f, log_p = log_function(grid), log_density(grid)
        furthest = log_f[np.isfinite(log_f)].max(initial=-np.inf), grid[np.isfinite(log_f)].max(initial=0)
        known = np.isfinite(log_p + log_f) & ~((_UNDERFLOW[0] < log_p) & (log_p < _UNDERFLOW[1]))
        if known.sum() < 3:
            return float(grid[3]), -np.inf  # the density vanishes just above the mean
        x, log_f, log_p = grid[known], log_f[known], log_p[known]
        height = log_f + log_p + np.log(x)  # the integrand against log x
        # Three far points, well apart, because a density's last values before it underflows are noisy.
        ends = len(x) - 1 - np.array([2, 1, 0]) * np.clip(len(x) // 8, 1, 32)
        if not np.diff((height + _MARGIN * np.abs(log_f))[ends[1:]])[0] < -_MARGIN:
            return None
        if furthest[0] + _heavy_tail(x[ends], log_p[ends], furthest[1]) > height.max():
            return None

        negligible = np.flatnonzero(height > height.max() - 80)[-1] + 1
        reach = np.searchsorted(x, self.mean + _MAX_TERMS) if self._discrete else len(x)
        last = max(min(negligible, reach - 1), 1)
        decay = (height[last - 1] - height[last]) / np.log(x[last] / x[last - 1])
        if last == negligible:
            return float(x[last]), -np.inf
        if decay > 50:  # the density ends within a step of the grid
            return float(1.1 * x[last]), -np.inf
        return float(x[last]), float(height[last] - np.log(decay))  # the rest of a power tail

    def _sum(self, log_term: LogFunction, end: float) -> float:
        listed = getattr(self._law, "dist", self._law)
        if hasattr(listed, "xk"):
            x = listed.xk + (self._low - listed.xk.min())
        else:
            start = self._low + max(np.floor(self.mean - 40 * np.nan_to_num(self.std) - self._low), 0)
            if end - start > 4 * _MAX_TERMS:
                return np.nan
            x = np.arange(start, end + 1)
        return float(np.logaddexp.reduce(log_term(x.astype(float))))

    def _integral(self, log_function: LogFunction, log_term: LogFunction, end: float) -> float:
        from scipy.integrate import tanhsinh

        law = self._law
        lower, upper = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
        doublings = self.mean * 2.0 ** np.arange(np.log2(end / self.mean))
        cuts = np.r_[lower(_TAILS), upper(_TAILS), doublings, 0]
        cuts = np.unique(np.r_[self._low, cuts[(self._low < cuts) & (cuts < end)], end])

        def integrand(x: Floats) -> Floats:
            return np.nan_to_num(log_term(x), nan=-1e300, neginf=-1e300, posinf=np.inf)

        for _ in range(40):  # halve the pieces that hide a kink or a peak
            pieces = tanhsinh(integrand, cuts[:-1], cuts[1:], log=True, minlevel=3, maxlevel=6)
            logs, log_errors = pieces.integral.real, pieces.error.real
            # A density may be infinite at an end of its support. On a piece where f hardly moves,
            # f times the piece's mass needs no density.
            log_f = log_function(np.maximum(cuts, 0))
            flat = np.flatnonzero(np.abs(np.diff(log_f)) < _FLAT)
            logs[flat] = (log_f[flat] + log_f[flat + 1]) / 2 + np.log(
                law.cdf(cuts[flat + 1]) - law.cdf(cuts[flat])
            )
            log_errors[flat] = logs[flat] + np.log(np.abs(np.diff(log_f)[flat]))
            total = np.logaddexp.reduce(np.nan_to_num(logs, nan=-np.inf))
            error = np.exp(log_errors - total)
            rough = error > _ACCURACY * 1e-3
            if not rough.any() or len(cuts) > 1000:
                break
            cuts = np.unique(np.r_[cuts, (cuts[:-1] + cuts[1:])[rough] / 2])
        return float(total) if np.nansum(error) < _ACCURACY else np.nan


def _heavy_tail(x: Floats, log_density: Floats, far: float) -> float:
    """Extend a log density from its last three points to `far`, if it is heavier than exponential.

    Its slope against log x grows as x^0 for a power tail, and as x^1 for an exponential one.
    """
    slopes = -np.diff(log_density) / np.diff(np.log(x))
    growth = max(2 * np.log(slopes[1] / slopes[0]) / np.log(x[2] / x[0]), 1e-12)
    if not growth < 0.9:
        return -np.inf
    return float(log_density[2] - slopes[1] * np.expm1(growth * np.log(far / x[2])) / growth)


def distributions(law: Any) -> np.ndarray:
    """Return an array of `Distribution`: one for each entry of a frozen law's parameters."""
    if not (hasattr(law, "dist") and hasattr(law, "kwds")):
        return np.array(Distribution(law))
    count = len(law.args)

    def one(*values: float) -> Distribution:
        return Distribution(law.dist(*values[:count], **dict(zip(law.kwds, values[count:], strict=True))))

    values = [np.asarray(value) for value in (*law.args, *law.kwds.values())]
    if not any(value.ndim for value in values):
        return np.array(Distribution(law))
    return np.vectorize(one, otypes=[object])(*values)


def each(function: Callable[..., float], laws: np.ndarray, *parameters: Floats) -> Floats:
    """Apply ``function(distribution, *parameters)`` to each entry, with broadcasting."""
    with np.errstate(all="ignore"):
        return np.vectorize(function, otypes=[float])(laws, *parameters)


@contextmanager
def _quietly() -> Iterator[None]:
    """Far in a tail SciPy's densities overflow and warn, and the results are checked here."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
