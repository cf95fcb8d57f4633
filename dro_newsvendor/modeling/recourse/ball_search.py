"""The worst law in a Wasserstein ball for a given first stage, without listing every point.

On a pool of pieces, each sample's best move and the price of distance have formulas. The second stage, solved
at the moved points, gives new pieces, until none is better. Branch and bound then proves, for each sample,
that no piece outside the pool is better.
"""

import time
from dataclasses import dataclass

import numpy as np

from dro_newsvendor.ambiguity.joint.ball import Ball
from dro_newsvendor.modeling.recourse.ball_proof import MoveProof
from dro_newsvendor.modeling.recourse.family import Law, Search
from dro_newsvendor.modeling.recourse.slopes import Slopes
from dro_newsvendor.modeling.recourse.stage import DualProgram, Stage
from dro_newsvendor.moments.arrays import Floats

_TOLERANCE = 1e-9
_PROOF_TOLERANCE = 1e-8
_MOST_PRICES = 100
_FAR_MASS = 1e-9  # the share of an atom that goes far away, where a worst case is only approached


@dataclass(frozen=True, eq=False)
class _Moves:
    """Each sample's best point at one price, on the pool's pieces."""

    price: float
    points: Floats
    pieces: Floats
    gains: Floats
    value: float  # the price of the radius plus the mean gain
    unused: float  # of the radius, which is the slope of the value in the price


class BallSearch(Search):
    """`pieces` lists all the pieces, or is None."""

    def __init__(self, stage: Stage, ball: Ball, slopes: Slopes, pieces: Floats | None) -> None:
        self._stage, self._ball, self._slopes, self._is_complete = stage, ball, slopes, pieces is not None
        self._program, self._proof = DualProgram(stage), MoveProof(stage, slopes)
        self._rooms = np.where(np.isinf(ball.upper), 0, ball.upper - ball.samples)
        self._least_price = ball.least_price(slopes.high)
        self._size = 0.0  # of the costs at the present first stage
        self._lasting = self._pool = slopes.pieces if pieces is None else pieces

    def worst(self, offsets: Floats, *, prove_until: float = 0.0, enough: float = np.inf) -> Law:
        ball, solved = self._ball, set[bytes]()
        self._solve_at(offsets, ball.samples, solved)
        at_home = self._moves(offsets, np.inf)
        self._size = float(ball.weights @ np.abs(at_home.gains)) + self._steepest() * ball.radius
        cheap, dear, best = self._climb(offsets, solved)
        upper = best.value
        if not self._is_complete and ball.radius > 0:
            steepest = max(self._slopes.high.max(), -self._slopes.low.min(), 0)
            upper = float(ball.weights @ at_home.gains) + steepest * ball.radius
            while prove_until and upper > best.value + _PROOF_TOLERANCE * self._size:
                gains, found = self._prove(offsets, best, at_home, prove_until)
                upper = min(upper, best.price * ball.radius + float(ball.weights @ gains))
                if not found:
                    break
                self._lasting, self._pool = (
                    np.vstack([self._lasting, *found]),
                    np.vstack([self._pool, *found]),
                )
                cheap, dear, best = self._climb(offsets, solved)
                if best.value > enough or time.monotonic() > prove_until:
                    break
        law = self._law(offsets, cheap, dear, upper)
        self._pool = _distinct(np.vstack([self._lasting, cheap.pieces, dear.pieces]))
        return law

    def _steepest(self) -> float:
        return float(np.abs(self._pool @ self._stage.loads).max())

    def _solve_at(self, offsets: Floats, points: Floats, solved: set[bytes]) -> bool:
        """Add the pieces at those points that are new, and say whether any were."""
        new = {key: point for point in points if (key := point.tobytes()) not in solved}
        if self._is_complete or not new:
            return False
        solved.update(new)
        found = self._program.pieces_at(offsets, np.array(list(new.values())))
        self._pool = _distinct(np.vstack([self._pool, found]))
        return True

    def _climb(self, offsets: Floats, solved: set[bytes]) -> tuple[_Moves, _Moves, _Moves]:
        """Return `_balance`, once the pool holds the piece at each point that it moves to."""
        while True:
            cheap, dear, best = self._balance(offsets)
            if not self._solve_at(offsets, np.vstack([cheap.points, dear.points]), solved):
                return cheap, dear, best

    def _moves(self, offsets: Floats, price: float) -> _Moves:
        ball, slopes = self._ball, self._pool @ self._stage.loads
        rising, falling = np.maximum(slopes - price, 0), np.maximum(-slopes - price, 0)
        gains = self._pool @ offsets + ball.samples @ (slopes + falling).T + self._rooms @ rising.T
        best = gains.argmax(axis=1)
        points = np.where((rising[best] > 0) & (self._rooms > 0), ball.upper, ball.samples) * (
            falling[best] == 0
        )
        gains = gains[np.arange(len(best)), best]
        value = float(ball.weights @ gains) + (price * ball.radius if ball.radius else 0)
        unused = ball.radius - float(ball.weights @ ball.distances(points - ball.samples))
        return _Moves(price, points, self._pool[best], gains, value, unused)

    def _balance(self, offsets: Floats) -> tuple[_Moves, _Moves, _Moves]:
        """Return moves that are too long and short enough, both best at the price of the third."""
        dear = self._moves(offsets, max(self._steepest(), self._least_price))
        cheap = best = self._moves(offsets, self._least_price) if self._ball.radius else dear
        if cheap.unused >= 0:
            return cheap, cheap, cheap
        for _ in range(_MOST_PRICES):  # the value is convex and piecewise linear: try where its tangents meet
            step = (dear.value - cheap.value - dear.unused * (dear.price - cheap.price)) / (
                cheap.unused - dear.unused
            )
            best = self._moves(offsets, min(max(cheap.price + step, cheap.price), dear.price))
            if best.value <= cheap.value + step * cheap.unused + _TOLERANCE * self._size:
                break
            cheap, dear = (cheap, best) if best.unused >= 0 else (best, dear)
        return cheap, dear, best

    def _prove(
        self, offsets: Floats, best: _Moves, at_home: _Moves, until: float
    ) -> tuple[Floats, list[Floats]]:
        """Return a bound on each sample's gain at the best price, and any pieces that beat the pool's."""
        ball, price, slack = self._ball, best.price, _PROOF_TOLERANCE * self._size / 2
        rises = self._rooms * (self._slopes.high > price)
        falls = ball.samples * (-self._slopes.low > price)
        most = [
            np.multiply(lengths, slopes - price, out=np.zeros(lengths.shape), where=lengths > 0)
            for lengths, slopes in ((rises, self._slopes.high), (falls, -self._slopes.low))
        ]
        gains, found = at_home.gains + np.maximum(*most).sum(axis=1), []
        for row in np.flatnonzero(gains > best.gains + slack):
            bound, piece = self._proof.best_gain(
                offsets, ball.samples[row], self._rooms[row], price, best.gains[row], slack, until
            )
            gains[row] = min(gains[row], bound)
            found += [] if piece is None else [piece]
        return gains, found

    def _law(self, offsets: Floats, cheap: _Moves, dear: _Moves, upper: float) -> Law:
        """Mix the two moves to use up the radius. What is left of it goes where demand has no bound."""
        ball, loads = self._ball, self._stage.loads
        share = dear.unused / (dear.unused - cheap.unused) if cheap.unused < 0 else 1.0
        points, pieces = np.vstack([cheap.points, dear.points]), np.vstack([cheap.pieces, dear.pieces])
        stays = (cheap.points == dear.points).all(axis=1)
        masses = np.append(np.where(stays, 1, share), np.where(stays, 0, 1 - share)) * np.tile(
            ball.weights, 2
        )
        origins = np.tile(np.arange(len(stays)), 2)
        way = ball.way_out(self._slopes.high)
        if cheap.unused > 0 and way.any():
            steep = (pieces @ loads @ way >= self._least_price * (1 - _TOLERANCE)) & (masses > 0)
            if steep.any():
                points = points + np.outer(steep, way) * cheap.unused / masses[steep].sum()
            else:
                heaviest = masses.argmax()
                far = points[heaviest] + way * cheap.unused / (_FAR_MASS * masses[heaviest])
                piece = self._pool[(self._pool @ (offsets + loads @ far)).argmax()]
                points, pieces = np.vstack([points, far]), np.vstack([pieces, piece])
                masses, origins = (
                    np.append(masses, _FAR_MASS * masses[heaviest]),
                    np.append(origins, origins[heaviest]),
                )
                masses[heaviest] -= masses[-1]
        kept = masses > 0
        points, pieces = points[kept], pieces[kept]
        costs = self._stage.costs(offsets, pieces, points)
        return Law(
            points=points, masses=masses[kept], pieces=pieces, costs=costs, upper=upper, origins=origins[kept]
        )


def _distinct(pieces: Floats) -> Floats:
    rounded = (pieces / (np.abs(pieces).max() or 1)).round(12) + 0.0
    return pieces[list({key.tobytes(): row for row, key in enumerate(rounded)}.values())]
