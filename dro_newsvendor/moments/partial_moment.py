"""MP_121+: the least variance of (X - q)+, given the mean, the second moment and E (X - q)+."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dro_newsvendor.display import Tabular
from dro_newsvendor.errors import InfeasibleMoments, InputError
from dro_newsvendor.moments import partial_variance as kernel
from dro_newsvendor.moments.arrays import Floats, elementwise

_ROUNDING = 8 * float(np.finfo(float).eps)


@dataclass(frozen=True, kw_only=True, eq=False)
class PartialMomentBound(Tabular):
    """The least variance of (X - q)+, with a law that has it and the proof that none has less.

    For arrays each field gains their axes in front, or their labels.

    Attributes
    ----------
    value
        The least ``E (X - q)+^2 - (E (X - q)+)^2``.
    points, probabilities
        An optimal law on three ascending atoms. Where two suffice, the middle one is q with no mass.
    dual
        z with ``z[0] + z[1] x + z[2] x^2 + z[3] (x - q)+ <= (x - q)+^2`` for all x >= 0.
    gap
        How far the bound that `dual` proves is from `value`.
    degenerate
        Whether the optimal laws are all those with these moments and no mass strictly between 0 and q.
        `with_highest_atom` gives the others that have three atoms.
    """

    value: Any
    points: Any
    probabilities: Any
    dual: Any
    gap: Any
    degenerate: Any
    _index: pd.Index | None = field(repr=False)
    _least_highest: Floats = field(repr=False)

    def with_highest_atom(self, point: ArrayLike) -> PartialMomentBound:
        """Return the degenerate case with the three-point optimum whose highest atom is `point`.

        There is one for every `point` from the highest atom of `partial_moment_bound`'s law upwards.

        >>> partial_moment_bound(1, 2, 0.25, q=1).with_highest_atom(10).points.round(4)
        array([ 0.    ,  1.2308, 10.    ])
        """
        if not np.all(self.degenerate):
            raise InputError("Only one law is optimal where degenerate is False. Leave those problems out.")
        _, (highest, least) = _read(self._index, point=point, least=self._least_highest)
        _refuse(
            highest < least * (1 - _ROUNDING),
            "No optimal law has its highest atom at {:g}. Give {:.15g} or more.",
            highest,
            least,
        )
        atoms, masses = (np.moveaxis(np.asarray(part), -1, 0) for part in (self.points, self.probabilities))
        points, probabilities = elementwise(kernel.move_highest, highest, *atoms[1:], *masses)
        return replace(
            self, points=_label(points, self._index), probabilities=_label(probabilities, self._index)
        )


def partial_moment_bound(
    mean: ArrayLike, second_moment: ArrayLike, upper_partial_moment: ArrayLike, q: ArrayLike
) -> PartialMomentBound:
    r"""Return the least variance of :math:`(X - q)_+` over X >= 0 with these moments (MP_121+).

    Let :math:`P = E (X - q)_+`, :math:`N = E (q - X)_+ = P + q - \mu`, and let :math:`\sigma^2` be the
    variance. Such laws exist for P from :math:`(\mu - q)_+` to Scarf's bound, except that P = 0 needs
    :math:`E X^2 \le \mu q`. If :math:`P \le \mu - q \mu^2 / E X^2`, the least variance is
    :math:`\sigma^2 - N (\mu + P)`, and many laws have it. Otherwise one law on two points has

    .. math:: \frac{2 P^2 N^2}{\sigma^2 - 2 P N + \sigma \sqrt{\sigma^2 - 4 P N}}.

    This is Theorem 3 of Guo, He, Jiang and Wang for any q, free of cancellation. The theorem's second
    branch as printed leaves out :math:`-P^2`, and must not be used where the branches meet.

    Parameters
    ----------
    mean, second_moment, upper_partial_moment
        :math:`\mu = E X`, :math:`E X^2` and P. All arguments broadcast, and Series align by label.

    Examples
    --------
    >>> bound = partial_moment_bound(1, 2, 0.25, q=1)
    >>> bound.value, bound.degenerate, bound.points
    (0.6875, True, array([0., 1., 4.]))
    >>> print(f"{partial_moment_bound(0.8, 0.96, 0.15, q=1).value:.6f}")
    0.013692
    """
    index, (means, squares, partials, qs) = _read(
        None, mean=mean, second_moment=second_moment, upper_partial_moment=upper_partial_moment, q=q
    )
    variance = _checked_variance(means, squares)
    partials = _checked_partial_moment(means, variance, partials, qs)
    value, points, masses, dual, gap, degenerate = elementwise(
        kernel.least_variance, means, variance, partials, qs
    )
    return PartialMomentBound(
        value=_label(value, index),
        points=_label(points, index),
        probabilities=_label(masses, index),
        dual=_label(dual, index),
        gap=_label(gap, index),
        degenerate=_label(degenerate, index),
        _index=index,
        _least_highest=points[..., -1],
    )


def _checked_variance(mean: Floats, square: Floats) -> Floats:
    _refuse(mean < 0, "No X >= 0 has mean {:g}. Give 0 or more.", mean, error=InfeasibleMoments)
    variance = np.asarray(square - np.square(mean.astype(np.longdouble)), dtype=float)
    _refuse(
        (variance < -_ROUNDING * square) | ((mean == 0) & (square != 0)),
        "No X >= 0 has mean {:.15g} and second_moment {:.15g}: E X^2 is at least the squared mean, {:.15g}, "
        "and is 0 if the mean is. Give the raw moment, not the variance.",
        mean,
        square,
        mean * mean,
        error=InfeasibleMoments,
    )
    return np.where(variance > _ROUNDING / 4 * square, variance, 0)


def _checked_partial_moment(mean: Floats, variance: Floats, partial: Floats, q: Floats) -> Floats:
    """Refuse what is infeasible by more than the rounding of the arguments, and move the rest inside."""
    least, most = elementwise(kernel.partial_moment_range, mean, variance, q)
    square, slack = mean * mean + variance, _ROUNDING * (mean + np.abs(q)) * (q < 2 * mean)
    _, loosest = elementwise(kernel.partial_moment_range, mean, variance + _ROUNDING * square, q)
    _refuse(
        (partial < np.maximum(least - slack, 0)) | (partial > loosest + slack),
        "No X >= 0 with mean {:g} and second_moment {:g} has upper_partial_moment {:.15g} at q = {:g}. "
        "Give a value from {:.15g} to {:.15g}.",
        *(mean, square, partial, q, least, most),
        error=InfeasibleMoments,
    )
    partial = np.clip(partial, least, most)
    _refuse(
        (partial == 0) & (square > mean * q * (1 + _ROUNDING)),
        "With upper_partial_moment 0, X never passes q = {:g}, so with mean {:g} its second_moment is at "
        "most {:.15g}, not {:.15g}. Lower second_moment, or raise upper_partial_moment.",
        *(q, mean, mean * q, square),
        error=InfeasibleMoments,
    )
    return partial


def _read(index: pd.Index | None, **named: Any) -> tuple[pd.Index | None, list[Floats]]:
    """Return the labels of the first Series, and the arguments as finite arrays of one shape."""
    for name, value in named.items():
        if isinstance(value, pd.Series):
            index = value.index if index is None else index
            if not index.equals(value.index):
                if not (value.index.is_unique and index.symmetric_difference(value.index).empty):
                    raise InputError(
                        f"{name} has other labels than the rest. Give all the same unique labels."
                    )
                named[name] = value.loc[index]
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in named.values()))
    except (TypeError, ValueError) as error:
        raise InputError(f"Give numbers, or arrays of numbers with one shape ({error}).") from None
    for name, array in zip(named, arrays, strict=True):
        _refuse(~np.isfinite(array), name + " is {:g}. Give a finite number.", array)
    return (index if index is not None and arrays[0].shape == index.shape else None), list(arrays)


def _refuse(faulty: np.ndarray, message: str, *arrays: Floats, error: type[InputError] = InputError) -> None:
    if faulty.any():
        first = tuple(np.argwhere(faulty)[0].tolist())
        place = f"At position {', '.join(map(str, first))}: " if first else ""
        raise error(place + message.format(*(array[first] for array in arrays)))


def _label(values: np.ndarray, index: pd.Index | None) -> Any:
    if index is None:
        return values if values.ndim else values.item()
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, index=index)
