"""The best orders against a Wasserstein ball, by cutting planes.

A linear program finds the best orders against the laws on the atoms found so far. Its multipliers are such a
law, which gives a lower bound. The exact worst case of those orders gives an upper bound, and new atoms.
"""

import numpy as np
from scipy import sparse

from dro_newsvendor.ambiguity.joint.ball import Ball
from dro_newsvendor.ambiguity.joint.problem import JointProblem, JointSolution, run_solver
from dro_newsvendor.ambiguity.joint.transport import Moves, joined, worst_moves
from dro_newsvendor.extras import load
from dro_newsvendor.moments.arrays import Floats

_TOLERANCE = 1e-8
_SETTINGS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
_MOST_ROUNDS = 60
_MOST_WORK = 1_200_000  # atoms times items, summed over the rounds
_FAR_MASS = 1e-10  # the share of an atom that goes far away, where a worst case is only approached
_KNOT_RANKS = np.array([0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 110, 220, 440, 880, 1760, 3520])


def best_orders(ball: Ball, problem: JointProblem) -> JointSolution:
    """Alternate between the two bounds until they meet, or the allowance of work is spent."""
    samples, weights, prices = ball.samples, ball.weights, np.zeros(len(problem.limit))
    atoms = Moves(samples, np.arange(len(samples)), np.zeros(len(samples)))
    q = best = problem.within_limits(problem.best_response(samples, weights, prices))
    upper, moves = worst_moves(ball, problem, q)
    lower, work = -np.inf, 0
    for _ in range(_MOST_ROUNDS):
        atoms = _distinct(joined(atoms, moves))
        q, trial_prices, masses = _solve_on_atoms(atoms, ball, problem, q)
        points, in_tail, at_home = _law(atoms, masses, ball, problem)
        if (bound := problem.lower_bound(points, in_tail, trial_prices)) > lower:
            lower, prices = bound, trial_prices
            law = np.vstack([points, samples]), np.append(problem.tail * in_tail, at_home)
        value, moves = worst_moves(ball, problem, q)
        if value <= upper:
            upper, best = value, q
        work += atoms.points.size
        if upper - lower <= _TOLERANCE * problem.scale(upper, weights @ samples) or work > _MOST_WORK:
            break
    return JointSolution(
        quantity=best, upper=upper, lower=lower, shadow_prices=prices, points=law[0], probabilities=law[1]
    )


def _distinct(atoms: Moves) -> Moves:
    """Keep one of any atoms that come from one sample and agree to single precision."""
    keys = np.column_stack([atoms.origins, (atoms.points / (atoms.points.max() or 1)).astype(np.float32)])
    rows = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    return Moves(atoms.points[rows], atoms.origins[rows], atoms.distances[rows])


def _solve_on_atoms(
    atoms: Moves, ball: Ball, problem: JointProblem, near: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the best orders against the laws on `atoms`, the limits' prices, and the tail's masses."""
    cp, weights, radius = load("cvxpy"), ball.weights, ball.radius
    unit, money = atoms.points.mean() + radius or 1.0, problem.kink.mean()
    points = atoms.points / unit
    knots, items, shares = _interpolation(points, near / unit)
    q, shortage = cp.Variable(len(near), nonneg=True), cp.Variable(len(knots), nonneg=True)
    price, threshold = cp.Variable(), cp.Variable()  # the price of distance, and where the tail begins
    gains = cp.Variable(len(weights), nonneg=problem.tail < 1)
    losses = shares @ cp.multiply(problem.kink[items] / money, shortage) - points @ problem.fall / money
    covered = gains[atoms.origins] + threshold >= losses - price * (atoms.distances / unit)
    sizes = problem.usage.max(axis=1, initial=0)
    sizes[sizes == 0] = 1
    limited = (problem.usage / sizes[:, None]) @ q <= problem.limit / sizes / unit
    constraints = [covered, shortage >= knots - q[items], price >= ball.least_price(problem.rise) / money]
    constraints += [limited] * bool(len(sizes)) + [threshold == 0] * (problem.tail == 1)
    mean_loss = threshold + (price * (radius / unit) + weights @ gains) / problem.tail
    run_solver(
        cp.Problem(cp.Minimize(mean_loss + problem.overage / money @ q), constraints), "HIGHS", **_SETTINGS
    )
    prices = np.maximum(limited.dual_value, 0) * money / sizes if len(sizes) else sizes
    return problem.within_limits(q.value * unit), prices, np.maximum(covered.dual_value, 0)


def _interpolation(points: Floats, near: Floats) -> tuple[Floats, np.ndarray, sparse.csr_array]:
    """Return knots, the item of each, and a matrix that writes each atom's demands as averages of knots.

    The program then needs a shortage for each knot, and not for each atom and item. Every demand close to
    the orders `near` is a knot, so it is exact there. Further away the knots thin out.
    """
    knots, blocks = [], []
    rows = np.arange(len(points))
    for demands, order in zip(points.T, near, strict=True):
        values = np.unique(demands)
        middle = np.searchsorted(values, order)
        ranks = np.concatenate([[0, len(values)], middle + _KNOT_RANKS, middle - 1 - _KNOT_RANKS])
        own = values[np.unique(ranks.clip(0, len(values) - 1))]
        fraction, below = np.modf(np.interp(demands, own, np.arange(len(own))))
        columns = np.minimum(np.append(below, below + 1), len(own) - 1).astype(int)
        entries = np.append(1 - fraction, fraction), (np.tile(rows, 2), columns)
        knots.append(own)
        blocks.append(sparse.csr_array(entries, shape=(len(points), len(own))))
    items = np.repeat(np.arange(len(knots)), [len(own) for own in knots])
    return np.concatenate(knots), items, sparse.hstack(blocks, format="csr")


def _law(atoms: Moves, masses: Floats, ball: Ball, problem: JointProblem) -> tuple[Floats, Floats, Floats]:
    """Return the tail's atoms and masses, and the mass that stays on each sample outside the tail."""
    kept, weights, radius, way_out = masses > 0, ball.weights, ball.radius, ball.way_out(problem.rise)
    points, in_tail = atoms.points[kept], masses[kept] / masses.sum()
    unused = radius / problem.tail - in_tail @ atoms.distances[kept]
    at_home = weights - problem.tail * np.bincount(atoms.origins[kept], in_tail, len(weights))
    if unused > _TOLERANCE * radius and way_out.any():
        heaviest = in_tail.argmax()
        far_mass = _FAR_MASS * in_tail[heaviest]
        far = points[heaviest] + way_out * unused / far_mass
        in_tail[heaviest] -= far_mass
        points, in_tail = np.vstack([points, far]), np.append(in_tail, far_mass)
    return points, in_tail, np.where(at_home > _TOLERANCE * weights, at_home, 0)
