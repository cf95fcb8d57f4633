r"""The worst expected cost of a second stage in a Wasserstein ball with the 1-norm, as linear constraints.

By duality (Mohajerin Esfahani and Kuhn, 2018) it is the least ``price * radius + weights @ gains`` with::

    gains[i] >= cost(point) - price * distance(point, samples[i])        for every point of the support

The cost is convex, so it is enough to look at the points where each item has its demand in the sample, zero,
or its upper bound. For an item with no upper bound, the price must be at least its highest slope. A move
that no slope can pay for at that price is never made.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dro_newsvendor.ambiguity.joint.ball import Ball
from dro_newsvendor.errors import InputError
from dro_newsvendor.modeling.recourse.ball_search import BallSearch
from dro_newsvendor.modeling.recourse.family import Family, Law, add_if_violated
from dro_newsvendor.modeling.recourse.pieces import list_pieces
from dro_newsvendor.modeling.recourse.slopes import Slopes
from dro_newsvendor.modeling.recourse.stage import Stage
from dro_newsvendor.modeling.recourse.writing import Term, Writer, negated, terms
from dro_newsvendor.moments.arrays import Floats

# Sizes of formulations, in coefficients: solved whole, chosen by default, and allowed on request.
_QUICK, _LISTED, _LARGEST = 10_000, 600_000, 5_000_000
_EASE = 2  # A solver takes "pieces" of this many times the size of the others in no more time.
_MOST_PIECES = 4000


class BallFamily(Family):
    """The formulations "points" and "pieces" are exact. "affine" is safe and close, and "bound" is safe."""

    def __init__(self, stage: Stage, ball: Ball, formulation: str | None) -> None:
        if ball.norm != 1:
            raise InputError(
                "A second stage needs a ball whose distance is the sum of the items' moves. Add norm=1 to "
                "JointWasserstein."
            )
        if formulation not in (None, "points", "pieces", "affine", "bound"):
            raise InputError(
                f"A ball has no formulation {formulation!r}. Use 'points', 'pieces', 'affine' or 'bound'."
            )
        self.stage, self.ball, self.mean = stage, ball, ball.weights @ ball.samples
        self.slopes = Slopes(stage)
        self._least_price = ball.least_price(self.slopes.high)
        self._rises = (self.slopes.high > self._least_price) & (ball.radius > 0)
        self._falls = (-self.slopes.low > self._least_price) & (ball.radius > 0)

        rows, items = ball.samples.shape
        ends = 1 + self._rises.astype(int) + self._falls
        points = math.prod(ends.tolist())
        sizes, allowed = {"points": rows * points * stage.size}, _LISTED if formulation is None else _LARGEST
        per_piece, self._pieces = rows * (items + 2) // _EASE, None
        if formulation in (None, "pieces"):
            room = allowed if formulation else min(allowed, sizes["points"])
            self._pieces = list_pieces(stage, min(room // per_piece, _MOST_PIECES))
        if self._pieces is not None:
            sizes["pieces"] = len(self._pieces) * per_piece
        fitting = {name: size for name, size in sizes.items() if size <= allowed}
        fitting |= {"points": sizes["points"]} if points == 1 else {}  # the bound would be no smaller
        safe = "affine" if rows * int(ends[ends > 1].sum()) * stage.size <= _LISTED else "bound"
        self.formulation = formulation or min(fitting, key=fitting.__getitem__, default=safe)
        if self.formulation == "bound":
            self.require_finite_slopes()
        elif self.formulation not in (*fitting, "affine"):
            raise InputError(f"There are too many {formulation} to list. Leave out formulation.")
        self.may_be_loose = self.formulation not in fitting
        self.is_quick = fitting.get(self.formulation, math.inf) <= _QUICK

    def search(self) -> BallSearch:
        return BallSearch(self.stage, self.ball, self.slopes, self._pieces)

    def _multipliers(self, writer: Writer) -> tuple[Any, list[Any], list[Term]]:
        (price,), gains = writer.positive(1), writer.free(len(self.ball.weights))
        price.setlb(self._least_price)
        return price, gains, terms(np.append(self.ball.radius, self.ball.weights), [price, *gains])

    def write(self, writer: Writer) -> list[Term]:
        price, gains, total = self._multipliers(writer)
        getattr(self, f"_write_{self.formulation}")(writer, price, gains)
        return total

    def _ends(self, sample: Floats, item: int) -> Floats:
        """Return the demands at which one item of a sample may end."""
        ends = np.array([sample[item], self.ball.upper[item], 0.0])
        return np.unique(ends[[True, self._rises[item], self._falls[item]]])

    def _write_points(self, writer: Writer, price: Any, gains: list[Any]) -> None:
        """Give each point a copy of the second stage. Samples share the copy of a point that they share."""
        costs: dict[tuple[float, ...], Any] = {}
        for sample, gain in zip(self.ball.samples, gains, strict=True):
            for point in itertools.product(*(self._ends(sample, item) for item in range(len(sample)))):
                if point not in costs:
                    (costs[point],) = writer.free(1)
                    writer.equal([(-1.0, costs[point]), *writer.copy(np.array(point))])
                distance = float(np.abs(point - sample).sum())
                writer.at_least([(1.0, gain), (distance, price), (-1.0, costs[point])])

    def _write_pieces(self, writer: Writer, price: Any, gains: list[Any]) -> None:
        """On one piece the items are separate. Each unit moved gains what its slope exceeds the price by."""
        assert self._pieces is not None
        samples, excess = self.ball.samples, dict[float, Any]()
        rooms = np.where(np.isinf(self.ball.upper), 0, self.ball.upper - samples)
        for dual in self._pieces:
            slopes, (at_mean,) = dual @ self.stage.loads, writer.free(1)
            first_stage, constant = writer.piece(dual, self.mean)
            writer.equal([(1.0, at_mean), *negated(first_stage)], constant)
            moving = np.flatnonzero(np.abs(slopes) > self._least_price)
            sizes, places = np.unique(np.abs(slopes[moving]), return_inverse=True)
            for size in sorted(set(sizes.tolist()) - excess.keys()):
                (excess[size],) = writer.positive(1)
                writer.at_least([(1.0, excess[size]), (1.0, price)], size)
            lengths = np.where(slopes > 0, rooms, samples)[:, moving] @ np.eye(len(sizes))[places]
            variables = [excess[size] for size in sizes.tolist()]
            for gain, length, rise in zip(gains, lengths, (samples - self.mean) @ slopes, strict=True):
                writer.at_least([(1.0, gain), (-1.0, at_mean), *terms(-length, variables)], rise)

    def _write_affine(self, writer: Writer, price: Any, gains: list[Any]) -> None:
        """Give each item of a sample a share of all right-hand sides, and a second stage for each move.

        One stage of each item adds up to a feasible stage for the point, whichever moves are made. These are
        all the rules that are affine in each item's rise and fall, so no affine rule has a lower bound.
        """
        moving, axes = np.flatnonzero(self._rises | self._falls).tolist() or [0], np.eye(len(self.mean))
        for sample, gain in zip(self.ball.samples, gains, strict=True):
            costs = writer.free(len(moving))
            writer.at_least([(1.0, gain), *((-1.0, cost) for cost in costs)])
            for item, part, cost in zip(moving, writer.split(sample, len(moving)), costs, strict=True):
                for step in self._ends(sample, item) - sample[item]:
                    listed = negated(part.copy(step * axes[item]))
                    writer.at_least([(1.0, cost), (abs(float(step)), price), *listed])

    def _write_bound(self, writer: Writer, price: Any, gains: list[Any]) -> None:
        """Plan each sample for a demand of the solver's choice, and charge any other at the steepest slopes.

        That separates the items. It is exact where the second stage treats each item on its own, with one
        cost for a shortage and one for what is left over.
        """
        slopes = np.column_stack([self.slopes.low, self.slopes.high]).tolist()
        for sample, gain in zip(self.ball.samples, gains, strict=True):
            moves, extras = writer.free(len(sample)), writer.free(len(sample))
            writer.at_least([(1.0, gain), *negated(writer.copy(sample, moves)), *((-1.0, e) for e in extras)])
            for item, (at, top) in enumerate(zip(sample.tolist(), self.ball.upper.tolist(), strict=True)):
                low, high = slopes[item]
                moves[item].bounds = (-at, top - at)
                steps = [(low, 0.0), (high, 0.0)]
                steps += [(low, -at)] * int(self._falls[item]) + [(high, top - at)] * int(self._rises[item])
                for slope, step in steps:
                    writer.at_least(
                        [(1.0, extras[item]), (slope, moves[item]), (abs(step), price)], slope * step
                    )

    def write_relaxation(self, writer: Writer) -> tuple[list[Term], Callable[[Law], int]]:
        price, gains, total = self._multipliers(writer)

        def add(law: Law) -> int:
            assert law.origins is not None
            # The least price already pays for a rise that has no bound, and a far point would upset a solver.
            samples = self.ball.samples[law.origins]
            points = np.where(np.isinf(self.ball.upper), np.minimum(law.points, samples), law.points)
            distances = self.ball.distances(points - samples).tolist()
            atoms = zip(law.origins.tolist(), distances, law.pieces, points, strict=True)
            size = self.scale(law.lower)
            return sum(
                add_if_violated(writer, [(1.0, gains[origin]), (distance, price)], piece, point, size)
                for origin, distance, piece, point in atoms
            )

        return total, add
