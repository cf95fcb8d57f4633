import re

import numpy as np
import pandas as pd

import dro_newsvendor as dn


def cells(result):
    return re.findall(r"<td>(.*?)</td>", result._repr_html_())


def test_one_item_shows_its_law():
    worst = dn.MeanVariance(100, 20).worst_case(115)
    assert cells(worst)[:3] == ["5", "90, 140", "0.8, 0.2"]
    assert cells(dn.partial_moment_bound(1, 2, 0.25, q=1))[:2] == ["0.6875", "0, 1, 4"]


def test_labels_stay_text():
    demand = dn.MeanVariance(pd.Series({"<script>": 100, "tea": 200}), 20)
    shared = dn.allocate(demand, underage=4, overage=1, usage=1, limit=1000)
    assert cells(shared) == ["115", "40", "0", "215", "40", "0"]
    assert "&lt;script&gt;" in shared._repr_html_() and "<script>" not in shared._repr_html_()


def test_large_and_empty_results():
    table = pd.DataFrame(np.full((10, 3), 100.0), columns=list("abc"))
    best = dn.robust_order(dn.MeanVariance(table, 20), underage=4, overage=1)
    assert cells(best) == ["115", "40"] * 20 and "and 10 more" in best._repr_html_()
    assert cells(dn.robust_order(dn.MeanVariance([], []), critical_ratio=0.5)) == []
