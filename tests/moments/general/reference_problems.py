"""Read moment_problems.csv, for the tests and for benchmarks/moment_bound.py."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import sympy

from dro_newsvendor import Moment

x = sympy.Symbol("x", real=True)


class Reference(NamedTuple):
    name: str
    objective: sympy.Expr
    moments: list[Moment]
    options: dict
    value: float | None  # None if no law has the moments
    attained: bool


def expression(text):
    names = {"x": x, "max": sympy.Max, "min": sympy.Min, "abs": sympy.Abs}
    if event := re.fullmatch(r"1\{(.*)\}", text):
        return sympy.Piecewise((1, sympy.sympify(event[1], names)), (0, True))
    return sympy.sympify(text, names)


def moment(text):
    function, relation, number = re.fullmatch(r" ?E (.*) (=|<=|>=) (.*)", text).groups()
    return Moment(
        expression(function), **{{"=": "value", "<=": "upper", ">=": "lower"}[relation]: float(number)}
    )


def options(row):
    ends = re.search(r"[\[(](.*?), (.*?)[\])]", row["support"]).groups()
    found = {
        "support": tuple(map(float, ends)),
        "sense": row["sense"],
        "integer": "integers" in row["support"],
    }
    for name, words in (("mode", "with mode"), ("symmetric_about", "symmetric about")):
        if words in row["support"]:
            found[name] = float(row["support"].partition(words)[2])
    return found


def read_problems():
    with Path(__file__).with_name("moment_problems.csv").open() as file:
        return [
            Reference(
                row["name"],
                expression(row["objective"]),
                [moment(text) for text in row["moments"].split(";")],
                options(row),
                None if row["value"] == "infeasible" else float(row["value"]),
                row["attained"] == "yes",
            )
            for row in csv.DictReader(file)
        ]
