"""A law with a given mean and at most a given covariance, on which all orders do badly.

Demand is written as ``mean + loadings @ z``, where ``loadings @ loadings.T`` is the covariance. A law of z
belongs to the set if its mean is zero, its covariance is at most the identity, and demand is not negative.
"""

import numpy as np

from dro_newsvendor.ambiguity.joint.problem import JointProblem, JointSolution
from dro_newsvendor.ambiguity.joint.semidefinite import Relaxation, correlation_factor
from dro_newsvendor.moments.arrays import Floats

_ATOMS = 4000
_STEPS = 200
_PATTERN_STEPS = range(0, 150, 5)  # the steps at which the atoms are ranked again
_FIRST_WEIGHT = 3.0  # the weight of the loss against the constraints, which is ADMM's 1 / rho
_DECAY = 0.975  # the weight shrinks by this at each step, so that the atoms end nearly inside the set


def with_law(
    mean: Floats, std: Floats, correlation: Floats, problem: JointProblem, relaxation: Relaxation
) -> JointSolution:
    """Add to the program's upper bound a law in the set, and the lower bound that the law proves."""
    factor = correlation_factor(correlation)
    loadings = std[:, None] * factor
    in_tail, z = relaxation.atoms or _search(mean, std, factor, problem, relaxation)
    masses = problem.tail * in_tail
    if problem.tail < 1:
        z = np.vstack([z, -masses @ z / (1 - problem.tail)])
        masses = np.append(masses, 1 - problem.tail)
    points = into_the_set(z, masses, mean, loadings)
    return JointSolution(
        quantity=relaxation.quantity,
        upper=relaxation.value,
        lower=problem.lower_bound(points[: len(in_tail)], in_tail, relaxation.shadow_prices),
        shadow_prices=relaxation.shadow_prices,
        points=points,
        probabilities=masses,
    )


def into_the_set(z: Floats, masses: Floats, mean: Floats, loadings: Floats) -> Floats:
    """Return the demands of atoms that nearly belong to the set, after drawing them in until they do."""

    def allowed_share(z: Floats) -> Floats:
        drops = np.maximum(-z @ loadings.T, mean)
        return np.divide(mean, drops, out=np.ones(drops.shape), where=drops > 0).min(axis=1)

    z = _capped(z, masses)
    z = z * allowed_share(z)[:, None]
    z = z - masses @ z
    return np.maximum(mean + (z * allowed_share(z).min()) @ loadings.T, 0)


def _capped(z: Floats, masses: Floats) -> Floats:
    """Return the nearest atoms with a mean of zero and second moments of at most the identity."""
    z = z - masses @ z
    values, vectors = np.linalg.eigh((z.T * masses) @ z)
    return z @ (vectors / np.sqrt(np.maximum(values, 1)) @ vectors.T)


def _search(
    mean: Floats, std: Floats, factor: Floats, problem: JointProblem, relaxation: Relaxation
) -> tuple[Floats, Floats]:
    """Return equal masses, and atoms for the tail that come near the relaxation's bound.

    Each item is short on its highest atoms, as often as in the relaxation. Given these patterns the loss is
    linear in the atoms, and ADMM (Boyd et al., 2011) maximises it, alternating between the bound on the
    covariance and the bound of zero on demand. The patterns follow the atoms as they move.
    """
    tail, rank = problem.tail, factor.shape[1]
    masses = np.full(_ATOMS, 1 / _ATOMS)
    scale = np.where(std > 0, std, 1.0)
    centre = np.linalg.lstsq(factor, relaxation.shift / scale)[0]
    # The tail may have the covariance that remains once its mean and that of the rest are set apart.
    values, vectors = np.linalg.eigh(np.eye(rank) / tail - np.outer(centre, centre) / (1 - tail or 1))
    root = vectors * np.sqrt(np.maximum(values, 0))
    loadings = factor @ root * np.sqrt(tail)
    floor = -np.maximum(mean / scale + factor @ centre, 0) * np.sqrt(tail)
    gain = problem.kink * std
    gain = gain / (np.mean(gain * np.sqrt(relaxation.short * (1 - relaxation.short))) or 1)

    # The atoms are w in coordinates where their covariance is at most the identity, and x as scaled demands.
    w = np.random.default_rng(0).standard_normal((_ATOMS, rank))
    x = w @ loadings.T
    w_dual, x_dual = np.zeros(w.shape), np.zeros(x.shape)
    inverse = np.linalg.inv(np.eye(rank) + loadings.T @ loadings)
    for step in range(_STEPS):
        if step in _PATTERN_STEPS:
            ranks = np.argsort(np.argsort(-w @ loadings.T, axis=0), axis=0)
            slope = gain * (np.clip(relaxation.short * _ATOMS - ranks, 0, 1) - relaxation.short)
        free = (w - w_dual + (x - x_dual + _FIRST_WEIGHT * _DECAY**step * slope) @ loadings) @ inverse
        moved = free @ loadings.T
        w, x = _capped(free + w_dual, masses), np.maximum(moved + x_dual, floor)
        w_dual, x_dual = _DECAY * (w_dual + free - w), _DECAY * (x_dual + moved - x)
    return masses, centre + w @ root.T
