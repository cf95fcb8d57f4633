r"""Choose whole packs under a budget and suppliers' minimums with a mixed-integer program.

Each offer o has a binary :math:`y_o` (it is taken), weights :math:`w_{oj} \ge 0` on its sampled orders
:math:`q_{oj}` with costs :math:`c_{oj}`, and a whole number of packs :math:`k_o`. Each supplier s with a
minimum value :math:`M_s` has a binary :math:`z_s` (it gets an order).

.. math::

    \min \sum_{o,j} (c_{oj} - c_{\text{nothing}}) w_{oj} \quad \text{subject to} \quad
    \sum_j w_{oj} = y_o \le z_s, \quad \sum_j q_{oj} w_{oj} = \text{pack}_o k_o, \quad
    \sum_{o \in \text{line}} y_o \le 1, \quad \sum_{o \in s} \text{price}_o q_o \ge M_s z_s, \quad
    \sum_o \text{usage}_o q_o \le \text{budget}

Costs are convex, so the weights interpolate between neighbouring samples, and never understate a cost.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from dro_newsvendor.inventory.cost_curves import CostCurves
from dro_newsvendor.inventory.offers import Purchase
from dro_newsvendor.inventory.rounding import packs_down

_RELATIVE_GAP = 2e-3
PROMISED_GAP = 5e-3
#: The second limit is tried if the first leaves the gap open. A limit on time would depend on the machine.
_MOST_NODES = (2000, 20000)
_MARGINS = (0, 1e-5)  # The second try leaves room for the solver's tolerances.


def solve_purchase(
    curves: CostCurves,
    lines: np.ndarray,
    *,
    budget: float,
    suppliers: Collection[int],
    price: float = 0,
    serve: bool = False,
) -> Purchase:
    """Return the best purchase on the marked lines, and nothing on the others.

    It keeps to `budget` and to the minimums of `suppliers`. A unit of budget also costs `price`. With
    `serve`, the suppliers get an order if any is possible.
    """
    offers = curves.offers
    for margin in _MARGINS:
        program = _PurchaseProgram(curves, lines, budget, suppliers, price=price, margin=margin)
        purchase = (program.purchase(serve=True) if serve else None) or program.purchase(serve=False)
        if (
            purchase
            and offers.fits(purchase, budget)
            and set(suppliers).isdisjoint(offers.below_minimum(purchase))
        ):
            return purchase
    raise ArithmeticError("The solver found no orders within the budget and the suppliers' minimums.")


def solve_with_split_packs(curves: CostCurves, budget: float) -> tuple[list[int], float]:
    """Return the suppliers that get no order, and the budget's price, in this far easier program."""
    lines = np.ones(len(curves.cost_of_nothing), bool)
    return _PurchaseProgram(
        curves, lines, budget, curves.offers.with_minimum(), whole=False
    ).waiting_and_price()


class _Program:
    """A mixed-integer program that is written column by column."""

    def __init__(self) -> None:
        import highspy

        self.solver = highspy.Highs()
        self._integer = highspy.HighsVarType.kInteger
        self._stopped = highspy.HighsModelStatus.kSolutionLimit
        self.solver.silent()
        self.gap = 0.0

    def row(self, lower: float, upper: float) -> int:
        self.solver.addRow(lower, upper, 0, [], [])
        return self.solver.getNumRow() - 1

    def column(self, cost: float, upper: float, entries: dict[int, float], *, whole: bool = False) -> int:
        self.solver.addCol(cost, 0, upper, len(entries), list(entries), list(entries.values()))
        column = self.solver.getNumCol() - 1
        if whole:
            self.solver.changeColIntegrality(column, self._integer)
        return column

    def solve(self, offset: float) -> np.ndarray:
        """Return the columns' values, or an empty array if no solution was found."""
        self.solver.changeObjectiveOffset(offset)
        for nodes, gap in zip(_MOST_NODES, (_RELATIVE_GAP, PROMISED_GAP), strict=True):
            self.solver.setOptionValue("mip_max_nodes", nodes)
            self.solver.setOptionValue("mip_rel_gap", gap)
            self.solver.run()
            is_stopped = self.solver.getModelStatus() == self._stopped
            self.gap = self.solver.getInfo().mip_gap if is_stopped else 0.0
            if self.gap <= PROMISED_GAP:
                break
        solution = self.solver.getSolution()
        return np.array(solution.col_value if solution.value_valid else [])


class _PurchaseProgram:
    """The program above. Rows and costs are scaled to about one, as the solver's tolerances are absolute."""

    def __init__(
        self,
        curves: CostCurves,
        lines: np.ndarray,
        budget: float,
        suppliers: Collection[int],
        *,
        price: float = 0,
        margin: float = 0,
        whole: bool = True,
    ) -> None:
        self.curves, self.price, self.whole = curves, price, whole
        self.program = program = _Program()
        self.cost_unit = np.abs(curves.cheapest(price)[1][lines]).mean() or 1.0
        self.budget_unit = budget if 0 < budget < np.inf else 1.0
        self.budget_row = program.row(-np.inf, (1 - margin) * budget / self.budget_unit)
        self.line_rows = {line: program.row(0, 1) for line in np.flatnonzero(lines).tolist()}
        self.value_rows = {supplier: program.row(0, np.inf) for supplier in suppliers}
        self.supplier_entries = {supplier: {row: -1 - margin} for supplier, row in self.value_rows.items()}
        open_offers = np.argwhere((curves.is_open & lines).T)
        self.offer_columns = {(offer, line): self._add_offer(offer, line) for line, offer in open_offers}
        self.supplier_columns = {
            supplier: program.column(0, 1, entries, whole=True)
            for supplier, entries in self.supplier_entries.items()
        }
        self.offset = curves.cost_of_nothing[lines].sum() / self.cost_unit

    def waiting_and_price(self) -> tuple[list[int], float]:
        solution, solver = self.program.solve(self.offset), self.program.solver
        served = {s: len(solution) and solution[column] > 0.5 for s, column in self.supplier_columns.items()}
        for supplier, column in self.supplier_columns.items():
            solver.changeColBounds(column, served[supplier], served[supplier])
        solver.setOptionValue("solve_relaxation", True)
        solver.run()
        price = abs(solver.getSolution().row_dual[self.budget_row]) * self.cost_unit / self.budget_unit
        return [supplier for supplier in served if not served[supplier]], price

    def purchase(self, *, serve: bool) -> Purchase | None:
        offers, count = self.curves.offers, len(self.curves.cost_of_nothing)
        chosen = Purchase(np.zeros(count, int), np.zeros(count))
        for column in self.supplier_columns.values():
            self.program.solver.changeColBounds(column, serve, 1)
        solution = self.program.solve(self.offset)
        if self.offer_columns and not len(solution):
            return None
        for (offer, line), (taken, steps, step) in self.offer_columns.items():
            if solution[taken] > 0.5:
                amount = step * (round(solution[steps]) if offers.pack_size[offer, line] else solution[steps])
                chosen.offer[line] = offer
                chosen.quantity[line] = min(
                    max(amount, offers.smallest[offer, line]), offers.largest[offer, line]
                )
        quantity = packs_down(chosen.quantity, chosen.pick(offers.pack_size))
        return Purchase(chosen.offer, quantity, self.program.gap)

    def _add_offer(self, offer: int, line: int) -> tuple[int, int, float]:
        """Return the columns of y and k, and the quantity that one step of k stands for."""
        curves, offers, program, at = self.curves, self.curves.offers, self.program, (offer, line)
        samples, first = np.unique(curves.quantities[:, offer, line], return_index=True)
        costs = curves.costs[first, offer, line] + self.price * offers.usage[at] * samples
        step = offers.pack_size[at] or samples[-1]
        weights, total = program.row(0, 0), program.row(0, 0)
        for sample, cost in zip(
            samples, (costs - curves.cost_of_nothing[line]) / self.cost_unit, strict=True
        ):
            program.column(cost, 1, {weights: 1, total: sample / step})
        taken = {weights: -1.0, self.line_rows[line]: 1.0}
        steps = {total: -1.0, self.budget_row: offers.usage[at] * step / self.budget_unit}
        if (supplier := offers.supplier[at]) in self.value_rows:
            served = program.row(-np.inf, 0)
            taken[served], self.supplier_entries[supplier][served] = 1, -1
            steps[self.value_rows[supplier]] = offers.price[at] * step / offers.supplier_minimum[at]
        return (
            program.column(0, 1, taken, whole=self.whole),
            program.column(0, np.inf, steps, whole=self.whole and bool(offers.pack_size[at])),
            step,
        )
