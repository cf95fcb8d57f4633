"""Column generation in two variables: the linear program, the local search and the global check in a loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from dro_newsvendor.moments.bivariate.descent import Descent
from dro_newsvendor.moments.bivariate.problem import Problem
from dro_newsvendor.moments.bivariate.proof import Proof
from dro_newsvendor.moments.bivariate.space import Column, Space
from dro_newsvendor.moments.general.arithmetic import GAP_SOUGHT, INFINITY, ONE, ZERO, dot
from dro_newsvendor.moments.general.inputs import Interval
from dro_newsvendor.moments.general.simplex import Outcome, Simplex

_ZERO_SHARE = Decimal("1e-18")  # a value this far below the size of the objective counts as zero
_MOST_ROUNDS = 600
_MOST_PROOFS = 20
_EASY_WORK, _WORK_PER_DIGIT = 2400, 200  # in rounds times the square of the rows
_STALL = 100  # the loop stops after this many rounds that do not halve the gap
_SCAN_EVERY = 8  # rounds between two looks at all the samples


@dataclass(frozen=True, kw_only=True)
class Solution:
    outcome: Outcome
    value: Decimal  # if the moments cannot be met, the negative number by which the weights prove that
    masses: dict[Column, Decimal]
    weights: list[Decimal]  # H is their product with a column's vector
    depth: Decimal  # H + depth * load is nowhere negative
    gap: Decimal
    doubt: str = ""  # why the global check could not confirm that
    remark: str = ""
    beyond: Decimal = ZERO  # the distance of a point beyond the space's reach at which it is false


class Generation:
    """A linear program that gains columns. It maximises the objective, or only seeks a law if told so."""

    def __init__(
        self,
        problem: Problem,
        limits: Sequence[Interval],
        columns: Iterable[Column] = (),
        optimise: bool = True,
    ) -> None:
        self._problem, self._limits, self._optimise = problem, limits, optimise
        self._program: Simplex[Column] = Simplex(
            limits, problem.sizes, lambda c: c.vector[-1] if optimise else ZERO
        )
        self._program.add(columns)
        self._rounds = 0

    def solve(self, space: Space, enough: Callable[[Solution], bool] = lambda solution: False) -> Solution:
        """Add columns until the local search finds none that matter, or until a solution is `enough`."""
        gaps: list[Decimal] = []
        outcome = None
        for turn in range(_MOST_ROUNDS):
            solution = self._solve_program()
            if solution.outcome not in ("optimal", "infeasible"):
                return solution
            if solution.outcome == "optimal" and not self._optimise:
                return solution
            gaps, outcome = gaps if solution.outcome == outcome else [], solution.outcome
            sought, load = self._gap_sought(solution), self._load(solution)
            descent = Descent(space, solution.weights, sought / load / 50)
            found = self._search(descent, [*solution.masses])
            is_small = max(map(descent.depth, found), default=ZERO) * load <= sought
            if is_small or turn % _SCAN_EVERY == 0 or outcome == "infeasible":
                found += self._scan(descent)
            depth = max([ZERO, *map(descent.depth, found)])
            solution = replace(solution, depth=depth, gap=depth * load)
            gaps.append(solution.gap)
            stalled = len(gaps) > _STALL and min(gaps[-_STALL:]) > min(gaps[:-_STALL]) / 2
            if solution.gap <= sought or stalled or enough(solution):
                break
            self._program.drop_idle(6 * len(self._limits))
            self._program.add(column for column in found if descent.depth(column) > 0)
        return solution

    def prove(self, space: Space, proof: Proof, solution: Solution) -> Solution:
        """Check a solution's dual on the whole support, and go on from the points where it fails."""
        for _ in range(_MOST_PROOFS):
            if solution.outcome not in ("optimal", "infeasible") or solution.gap.is_infinite():
                break
            load = self._load(solution)
            depth = 4 * max(solution.depth, self._gap_sought(solution) / load)
            descent = Descent(space, solution.weights, depth / 50)
            finding = proof.check(solution.weights, depth, self._size(solution) / load)
            starts = [column for site in space.sites(finding.points) for column in site.columns]
            starts = sorted(starts, key=descent.depth, reverse=True)[: 4 * len(self._limits)]
            missed = [column for column in map(descent.descend, starts) if descent.depth(column) > depth / 2]
            if not missed:
                beyond = max(
                    (space.scale.distance(p) for p in finding.failures if not space.contains(p)), default=ZERO
                )
                doubt = finding.doubt or "the dual function lies below the objective far out" * bool(beyond)
                return replace(
                    solution, depth=depth, gap=depth * load, doubt=doubt, remark=finding.remark, beyond=beyond
                )
            self._program.add(missed)
            space.samples.extend(missed)
            solution = self.solve(space)
            if solution.outcome == "optimal" and not self._optimise:
                return solution
        return replace(solution, doubt="the dual function could not be confirmed on the whole support")

    def _solve_program(self) -> Solution:
        outcome = self._program.solve()
        self._rounds += 1
        masses, dual = self._program.masses, self._program.dual
        if outcome == "optimal":
            value = dot(masses.values(), (column.vector[-1] for column in masses))
        else:
            value = sum((z * limits[z > 0] for z, limits in zip(dual, self._limits, strict=True) if z), ZERO)
        weights = [*dual, -ONE if outcome == "optimal" else ZERO]
        return Solution(
            outcome=outcome, value=value, masses=masses, weights=weights, depth=ZERO, gap=INFINITY
        )

    def _size(self, solution: Solution) -> Decimal:
        """Return the size beside which an error in the value is judged."""
        if solution.outcome != "optimal":
            return abs(solution.value) * 10**6
        is_zero = abs(solution.value) <= _ZERO_SHARE * self._problem.sizes[-1]
        return self._problem.sizes[-1] * Decimal("1e-3") if is_zero else abs(solution.value)

    def _gap_sought(self, solution: Solution) -> Decimal:
        if solution.outcome != "optimal":
            return abs(solution.value) / 20
        # Each further digit is dear once many rounds on many rows have been spent.
        digits = min(max(self._rounds * len(self._limits) ** 2 - _EASY_WORK, 0) // _WORK_PER_DIGIT, 5)
        return self._size(solution) * (GAP_SOUGHT / 10).scaleb(digits)

    def _load(self, solution: Solution) -> Decimal:
        """Return the mean load of a law with these moments."""
        usual = Decimal(len(self._problem.gauges))
        if solution.outcome != "optimal":
            return usual
        return max(usual, dot(solution.masses.values(), (column.load for column in solution.masses)))

    def _search(self, descent: Descent, starts: Iterable[Column]) -> list[Column]:
        """Descend from each start, but for those very near to one that has been tried."""
        scale = descent.space.scale
        tried: dict[tuple[object, ...], Column] = {}
        for column in starts:
            lengths = scale.lengths(column.site.point)
            place = (
                round(50 * (v - c) / n)
                for v, c, n in zip(column.site.point, scale.centre, lengths, strict=True)
            )
            site = (
                descent.space.site(column.site.point)
                if column.site.space is not descent.space
                else column.site
            )
            if site.columns:
                tried.setdefault((site.signs, *place, *(n.adjusted() for n in lengths)), site.columns[0])
        return [descent.descend(column) for column in tried.values()]

    def _scan(self, descent: Descent) -> list[Column]:
        """Return the deepest samples, and the columns that the deepest of each region and curve lead to."""
        ranked = sorted(descent.space.samples, key=descent.depth, reverse=True)
        best = {column.site.signs: column for column in reversed(ranked)}
        count = 2 * len(self._limits)
        starts = sorted(best.values(), key=descent.depth, reverse=True)[:count]
        return ranked[:count] + self._search(descent, starts)
