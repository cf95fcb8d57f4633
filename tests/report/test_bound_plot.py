import io
import math

import numpy as np
import pytest
import sympy

from dro_newsvendor import InputError, Moment, moment_bound, plot_bound

x = sympy.Symbol("x")
MOMENTS = [Moment(x, 1), Moment(x**2, 2)]


def lines(bound):
    figure = plot_bound(bound)
    figure.savefig(io.BytesIO(), format="svg")
    return [line.get_xydata() for line in figure.axes[0].lines]


def test_cantelli_shows_the_step_the_parabola_and_their_contacts():
    objective, dual, contacts = lines(moment_bound(x >= 3, MOMENTS, (-math.inf, math.inf)))
    drawn = np.isfinite(objective[:, 1])
    assert objective[~drawn, 0].tolist() == [3]  # no line crosses the jump
    assert objective[drawn, 1].tolist() == (objective[drawn, 0] > 3).tolist()
    assert dual[drawn, 1] == pytest.approx((dual[drawn, 0] - 0.5) ** 2 / 6.25, abs=1e-12)
    assert contacts == pytest.approx(np.array([[0.5, 0], [3, 1]]), abs=1e-12)


@pytest.mark.parametrize(
    "options", [{"integer": True}, {"mode": 0.5}, {"symmetric_about": 1}, {"sense": "min"}]
)
def test_the_dual_function_stays_on_its_side_and_on_the_support(options):
    objective, dual, _ = lines(moment_bound(sympy.Max(x - 1.5, 0), MOMENTS, (-1, 9), **options))
    side = -1 if "sense" in options else 1
    assert np.nanmin(side * (dual - objective)[:, 1]) == pytest.approx(0, abs=1e-4)
    assert np.isnan(dual[dual[:, 0] < -1, 1]).all()


def test_the_title_says_when_the_bound_is_only_approached():
    figure = plot_bound(moment_bound(sympy.Max(x - 2, 0), MOMENTS[:1]))
    assert figure.axes[0].get_title().endswith("= 1, not attained")


def test_an_infinite_bound_has_nothing_to_draw():
    with pytest.raises(InputError, match="no dual function"):
        plot_bound(moment_bound(x**3, MOMENTS))
