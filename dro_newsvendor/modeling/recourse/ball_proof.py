"""The best move of one sample over all pieces, by branch and bound.

On a piece with the slope a, an item gains ``max(0, room * (a - price), demand * (-a - price))`` by moving.
That is convex in a, so its chord over a range of slopes lies above it. With the chords in its place, the best
piece is a linear program. The search splits the range of the item whose chord is furthest off, at a kink.
"""

import time
from collections.abc import Callable

import numpy as np

from dro_newsvendor.modeling.recourse.slopes import Slopes
from dro_newsvendor.modeling.recourse.stage import DualProgram, Stage
from dro_newsvendor.moments.arrays import Floats

_PLAIN_NODES = 2000  # after this many, it pays to compare the slopes in pairs


class MoveProof:
    """Searches the moves of one sample after another."""

    def __init__(self, stage: Stage, slopes: Slopes) -> None:
        self._stage, self._slopes, self._program, self._nodes = stage, slopes, DualProgram(stage), 0

    def best_gain(
        self,
        offsets: Floats,
        sample: Floats,
        rooms: Floats,
        price: float,
        known: float,
        slack: float,
        until: float,
    ) -> tuple[float, Floats | None]:
        """Return a bound on the sample's gain, and a piece that beats the `known` gain, if one does.

        The bound is within `slack` of the best gain, unless the clock passes `until`.
        """
        loads = self._stage.loads
        sides, best, bound = offsets + loads @ sample, None, known

        def gains(slopes: Floats) -> Floats:
            return rooms * np.maximum(slopes - price, 0) + sample * np.maximum(-slopes - price, 0)

        nodes = [(np.inf, self._slopes.low, self._slopes.high)]
        while nodes and (nodes[-1][0] == np.inf or time.monotonic() < until):
            above, low, high = nodes.pop()
            if above <= known + slack:
                bound = max(bound, above)
                continue
            low, high = self._narrowed(low, high)
            if (low > high + 1e-9 * price).any():
                continue
            if (unbounded := np.isinf(low) & np.isinf(high)).any():
                nodes += _split(above, low, high, int(unbounded.argmax()), price)
                continue
            start, tilts = _chords(gains, low, high, -sample, rooms)
            self._program.limit_slopes(np.minimum(low, high), high)
            value, dual = self._program.highest(sides + loads @ tilts)
            if value == np.inf:
                return np.inf, best
            if value == -np.inf:
                continue
            slopes = dual @ loads
            errors = gains(start) + tilts * (slopes - start) - gains(slopes)
            reached = float(dual @ sides + gains(slopes).sum())
            if reached > known + slack:
                known, best = reached, dual
            above = reached + float(errors.sum())
            kinks = np.where((low < price) & (price < high), price, -price)
            errors[(kinks <= low) | (kinks >= high)] = 0
            if above <= known + slack or errors.max() <= 0:
                bound = max(bound, above)
            else:
                nodes += _split(above, low, high, int(errors.argmax()), kinks[errors.argmax()])
        return max([bound, known, *(above for above, _, _ in nodes)]), best

    def _narrowed(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        self._nodes += 1
        if self._nodes < _PLAIN_NODES:
            return low, high
        leads = self._slopes.leads
        return (low[:, None] - leads).max(axis=0), (high + leads).min(axis=1)


def _chords(
    gains: Callable[[Floats], Floats], low: Floats, high: Floats, far_left: Floats, far_right: Floats
) -> tuple[Floats, Floats]:
    """Return a finite end of each range, and the chord's tilt. An endless range takes the tilt far out."""
    start, end = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
    tilts = np.divide(gains(end) - gains(start), end - start, out=np.zeros(len(low)), where=end > start)
    return start, np.where(np.isinf(low), far_left, np.where(np.isinf(high), far_right, tilts))


def _split(
    above: float, low: Floats, high: Floats, item: int, at: float
) -> list[tuple[float, Floats, Floats]]:
    chosen = np.arange(len(low)) == item
    return [(above, low, np.where(chosen, at, high)), (above, np.where(chosen, at, low), high)]
