"""Sets from samples and from distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import dro_newsvendor as dn

FAMILIES = [dn.MeanVariance, dn.PowerMoment, dn.ExponentialMoment]
SAMPLES = np.random.default_rng(0).gamma(3, 10, (50, 4))


def order(demand):
    return dn.robust_order(demand, critical_ratio=0.9).quantity


def test_fitted_moments_are_plain_averages():
    assert_allclose(dn.MeanVariance.fit(SAMPLES).std, SAMPLES.std(axis=0), rtol=1e-13)
    assert_allclose(dn.PowerMoment.fit(SAMPLES, t=2.5).moment, (SAMPLES**2.5).mean(axis=0), rtol=1e-13)
    fitted = dn.ExponentialMoment.fit(SAMPLES)
    assert_allclose(fitted.rate, 0.75 / SAMPLES.std(axis=0), rtol=1e-13)
    assert_allclose(fitted.moment, np.exp(fitted.rate * SAMPLES).mean(axis=0), rtol=1e-13)


def test_one_sample_fits_several_powers():
    powers = np.array([2, 3, 5])
    expected = (SAMPLES[:, :1] ** powers).mean(axis=0)
    assert_allclose(dn.PowerMoment.fit(SAMPLES[:, 0], t=powers).moment, expected, rtol=1e-13)


@pytest.mark.parametrize("columns", [slice(None), 1, 2, 3], ids=["all", "constant", "zero", "steady"])
@pytest.mark.parametrize(
    ("family", "parameters"), [(dn.PowerMoment, [1.01, 5, 300]), (dn.ExponentialMoment, [1e-6, 0.1, 30])]
)
def test_several_parameters_at_once_match_one_at_a_time(family, parameters, columns):
    usual = SAMPLES[:, 0]
    samples = np.column_stack([usual, np.full(50, 3.0), np.zeros(50), 1000 + usual * 1e-5])[:, columns]
    together = family.fit(samples, np.reshape(parameters, (3, 1) if samples.ndim == 2 else 3))
    assert_allclose(order(together), [order(family.fit(samples, one)) for one in parameters], rtol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_repeat_and_missing_values_vanish(family):
    counts = np.arange(50) % 3
    assert_allclose(
        order(family.fit(SAMPLES, weights=counts)), order(family.fit(SAMPLES.repeat(counts, axis=0)))
    )
    holed = SAMPLES.copy()
    holed[:20, 1] = np.nan
    assert order(family.fit(holed))[1] == pytest.approx(order(family.fit(SAMPLES[20:, 1])), rel=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_pandas_keeps_items_and_aligns_weights(family):
    frame = pd.DataFrame(SAMPLES.round(), columns=list("abcd")).astype("Int64")
    frame.loc[3, "b"] = pd.NA
    weights = pd.Series(np.linspace(1, 2, 50))
    orders = order(family.fit(frame, weights=weights[::-1]))
    assert list(orders.index) == list("abcd")
    assert orders["b"] == pytest.approx(order(family.fit(frame["b"], weights=weights.to_numpy())), rel=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_constant_zero_and_rescaled_samples(family):
    assert order(family.fit([[0.1, 0]] * 7)).tolist() == [0.1, 0]
    assert_allclose(order(family.fit(SAMPLES * 1e150)), order(family.fit(SAMPLES)) * 1e150, rtol=1e-12)


def test_nearly_constant_samples_keep_their_spread():
    assert dn.PowerMoment.fit([1e9 - 1, 1e9 + 1], t=5).excess == pytest.approx(1e-17, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("samples", "weights", "message"),
    [
        ([], None, "no periods"),
        ([1, -2], None, "holds -2"),
        ([1, np.inf], None, "holds inf"),
        (["a", "b"], None, "must be numbers"),
        (pd.DataFrame({"rye": [1.0], "bun": [np.nan]}), None, "Item 'bun': every sample is missing"),
        (pd.DataFrame({"day": pd.to_datetime(["2026-01-01"]), "rye": [1]}), None, "must be numbers"),
        ([1, 2], [1, -1], "weights holds -1"),
        ([1, 2], [1, 1, 1], "one weight for each period"),
    ],
)
def test_bad_samples_are_refused(samples, weights, message):
    with pytest.raises(dn.InputError, match=message):
        dn.MeanVariance.fit(samples, weights=weights)


@pytest.mark.parametrize(
    ("law", "t", "moment"),
    [
        (stats.expon(scale=50), 5, 120 * 50.0**5),
        (stats.gamma(0.2, scale=3), 1.5, special.poch(0.2, 1.5) * 3**1.5),
        (stats.gamma(1e4, scale=1e-7), 2.5, special.poch(1e4, 2.5) * 1e-7**2.5),
        (stats.weibull_min(100, scale=50), 5, 50.0**5 * special.gamma(1.05)),
        (stats.lognorm(1.5, scale=10), 5, 1e5 * np.exp(12.5 * 1.5**2)),
        (stats.pareto(3), 2.9, 30),
        (stats.pareto(1.8), 1.5, 6),
        (stats.uniform(0, 2), 3, 2),
        (stats.triang(0.3), 3, 0.1 * (1 + 0.3 + 0.09 + 0.027)),
        (stats.beta(0.5, 0.5), 2, 0.375),
        (stats.norm(100, 10), 3, 1.03e6),
        (stats.poisson(2), 3, 22),
        (stats.poisson(1e6), 2, 1e12 + 1e6),
        (stats.zipf(5), 2, special.zeta(3) / special.zeta(5)),
        (stats.rv_discrete(values=([0.5, 2], [0.5, 0.5])), 2, 2.125),
        (stats.Uniform(a=0, b=2), 3, 2),
    ],
)
def test_power_moments_of_distributions(law, t, moment, monkeypatch):
    monkeypatch.setattr("dro_newsvendor.ambiguity.distributions._MAX_TERMS", 200_000)
    assert dn.PowerMoment.from_distribution(law, t=t).moment == pytest.approx(moment, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("law", "rate", "log_moment"),
    [
        (stats.expon(scale=50), None, -np.log(0.25)),
        (stats.expon(scale=50), 0.0198, -np.log(0.01)),
        (stats.gamma(100, scale=0.5), 0.5, -100 * np.log(0.75)),
        (stats.gamma(100, scale=0.5), 1.99, -100 * np.log(0.005)),
        (stats.uniform(0, 1000), 2, 2000 - np.log(2000)),
        (stats.poisson(4), 1, 4 * (np.e - 1)),
        (stats.geom(0.2), 0.2, np.log(0.2 * np.exp(0.2) / (1 - 0.8 * np.exp(0.2)))),
    ],
)
def test_exponential_moments_of_distributions(law, rate, log_moment):
    assert dn.ExponentialMoment.from_distribution(law, rate=rate).log_moment == pytest.approx(
        log_moment, rel=1e-10
    )


def test_a_distribution_with_array_parameters_is_many_items():
    law = stats.gamma([1, 4], scale=[50, 2])
    assert_allclose(dn.MeanVariance.from_distribution(law).std, [50, 4])
    assert_allclose(dn.PowerMoment.from_distribution(law, t=2).moment, [5000, 80], rtol=1e-10)


@pytest.mark.parametrize(
    ("family", "law", "options", "message"),
    [
        (dn.MeanVariance, stats.pareto(1.5), {}, "variance is infinite"),
        (dn.MeanVariance, stats.pareto(0.9), {}, "no finite mean"),
        (dn.MeanVariance, stats.norm(10, 10), {}, "negative with probability 0.159"),
        (dn.MeanVariance, stats.gamma(-1), {}, "rejects"),
        (dn.MeanVariance, stats.gamma, {}, "one value for each parameter"),
        (dn.MeanVariance, [1, 2], {}, "not a scipy.stats distribution"),
        (dn.PowerMoment, stats.pareto(5), {"t": 5}, r"E X\^5 is infinite"),
        (dn.PowerMoment, stats.lomax(3), {"t": 3.1}, "infinite"),
        (dn.PowerMoment, stats.fisk(4), {"t": 5}, "infinite"),
        (dn.PowerMoment, stats.invgamma(4), {"t": 4}, "infinite"),
        (dn.PowerMoment, stats.zipf(4), {"t": 3}, "infinite"),
        (dn.ExponentialMoment, stats.expon(scale=50), {"rate": 0.02}, "infinite"),
        (dn.ExponentialMoment, stats.gamma(100, scale=0.5), {"rate": 2}, "infinite"),
        (dn.ExponentialMoment, stats.gamma(0.3), {}, "infinite"),
        (dn.ExponentialMoment, stats.lognorm(0.01), {}, "infinite"),
        (dn.ExponentialMoment, stats.weibull_min(0.95), {"rate": 0.01}, "infinite"),
        (dn.ExponentialMoment, stats.pareto(50), {"rate": 1e-6}, "infinite"),
        (dn.ExponentialMoment, stats.pareto(500), {"rate": 0.1}, "infinite"),
        (dn.ExponentialMoment, stats.geom(0.2), {"rate": 0.23}, "infinite"),
    ],
)
def test_a_moment_that_does_not_exist_is_refused(family, law, options, message):
    with pytest.raises(dn.InputError, match=message):
        family.from_distribution(law, **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("weight", [1e-30, 1e-200, 1e-320])
def test_a_long_forgotten_sample_changes_nothing(family, weight):
    demand = family.fit([[5, 0], [1, 9]], weights=[1, weight])
    assert_allclose(order(demand), [5, 0], atol=1e-3)
    assert_allclose(demand.worst_case_cost(3, critical_ratio=0.9), [1.8, 0.3], rtol=1e-3)


LONG = pd.DataFrame(
    {
        "item": ["tea", "jam"] * 2,
        "date": pd.to_datetime(["2024-01-01"] * 2 + ["2024-01-02"] * 2),
        "demand": [1, 4, 3, 8],
    }
)


def test_a_long_table_is_pivoted():
    assert dn.MeanVariance.fit(LONG).std.to_dict() == {"jam": 2, "tea": 1}
    assert dn.Wasserstein.fit(LONG).mean.to_dict() == {"jam": 6, "tea": 2}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (LONG.rename(columns={"item": "sku"}), "column 'sku' holds text"),
        (LONG[:3], "no row for 'jam'"),
        (pd.concat([LONG, LONG]), "several rows"),
    ],
)
def test_a_long_table_that_needs_a_guess_is_told_how_to_pivot(table, cause):
    with pytest.raises(dn.InputError, match=f"{cause}.*pivot_table"):
        dn.MeanVariance.fit(table)
