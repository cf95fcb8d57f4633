"""Sharp bounds that are not about inventory: a tail probability, two option prices and a geometric mean.

    python examples/moment_bounds.py

It prints each bound beside a known result, and saves a picture as tail_bound.png.
"""

import math

import sympy

import dro_newsvendor as dn

x = sympy.Symbol("x", real=True)
LINE = (-math.inf, math.inf)

print("1. How likely can a variable be to reach its mean, if its kurtosis is that of a normal law?\n")
moments = [dn.Moment(x, 0), dn.Moment(x**2, 1), dn.Moment(x**4, 3)]
tail = dn.moment_bound(x >= 0, moments, support=LINE)
print(tail)
print(f"He, Zhang and Zhang's closed form gives {1 - (2 * math.sqrt(3) - 3) / 3:.10g}.")
k = sympy.Symbol("k", positive=True)
derived = dn.derive_bound(x >= 0, [*moments[:2], dn.Moment(x**4, k)], LINE, at={k: 3})
print(f"For any kurtosis k with {derived.valid_where}, the bound is {derived.formula}.")
dn.plot_bound(tail).savefig("tail_bound.png", dpi=120)

# The law and the dual vector are a proof, and any such pair can be checked on its own.
for name, dual in (("this dual", tail.dual), ("its first two decimals", tail.dual.round(2))):
    check = dn.check_optimality(x >= 0, moments, tail.points, tail.probabilities, dual, support=LINE)
    print(f"With {name}: {'optimal' if check.optimal else check.failures[-1]}.")

print("\n2. What can a call struck at 110 be worth, if the forward is 100 and its standard deviation 20?\n")
call = sympy.Max(x - 110, 0)
market = [dn.Moment(x, 100), dn.Moment(x**2, 100**2 + 20**2)]
quoted = [*market, dn.Moment(sympy.Max(x - 100, 0), lower=7.9, upper=8.1)]
for knowledge, known, shape in (
    ("two moments", market, {}),
    ("and the at-the-money call is quoted at 7.9 to 8.1", quoted, {}),
    ("and the law is unimodal with mode 95", quoted, {"mode": 95}),
):
    low, high = (dn.moment_bound(call, known, sense=sense, **shape).value for sense in ("min", "max"))
    print(f"{low:7.4f} to {high:7.4f}   {knowledge}")
print(f"Lo's closed form for the first upper bound gives {(math.hypot(20, 10) - 10) / 2:.4f}.")

print(
    "\n3. How likely can an investment be to double, given the arithmetic and geometric mean of its growth?\n"
)
growth = [dn.Moment(x, 1.08), dn.Moment(sympy.log(x), math.log(1.06))]
doubling = dn.moment_bound(x >= 2, growth)
print(doubling)
print(f"Markov's inequality, from the arithmetic mean alone, gives {1.08 / 2:g}.\n")

try:
    dn.moment_bound(x >= 2, [growth[0], dn.Moment(sympy.log(x), 0.1)])
except dn.InfeasibleMoments as error:
    print(f"A geometric mean above the arithmetic one is refused:\n{error}")

print(
    "\n4. What can the right to swap an asset worth 95 for one worth 100 be worth, if they move together?\n"
)
y = sympy.Symbol("y", real=True)
assets = [*market, dn.Moment(y, 95), dn.Moment(y**2, 95**2 + 15**2), dn.Moment(x * y, 100 * 95 + 150)]
swap = dn.moment_bound(sympy.Max(x - y, 0), assets, support={x: (0, math.inf), y: (0, math.inf)})
print(swap)
print(f"Scarf's bound for the difference of the two gives {(5 + math.sqrt(5**2 + 325)) / 2:.10g}.")
