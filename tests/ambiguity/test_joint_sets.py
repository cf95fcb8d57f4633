import numpy as np
import pandas as pd
import pytest

import dro_newsvendor as dn

SALES = pd.DataFrame({"north": [8, 14, 11, 20], "south": [5, 1, 4, 2], "east": [30, 22, 41, 25]})


def test_the_covariance_is_the_weighted_one_and_aligns_by_label():
    fitted = dn.MeanCovariance.fit(SALES, weights=[1, 2, 0, 1])
    repeated = SALES.iloc[[0, 1, 1, 3]]
    pd.testing.assert_frame_equal(fitted.covariance, repeated.cov(ddof=0))
    shuffled = repeated.cov(ddof=0).iloc[[2, 0, 1], [1, 0, 2]]
    pd.testing.assert_frame_equal(dn.MeanCovariance(fitted.mean, shuffled).covariance, fitted.covariance)
    assert dict(fitted.marginals.std) == pytest.approx(dict(repeated.std(ddof=0)))


def test_a_total_is_the_set_of_the_summed_samples():
    summed = SALES["north"] + SALES["east"]
    pooled = dn.MeanCovariance.fit(SALES).total(["east", "north"])
    assert (pooled.mean, pooled.std) == pytest.approx((summed.mean(), summed.std(ddof=0)))
    ball = dn.JointWasserstein(SALES.to_numpy(), 3).total([0, 2])
    assert ball.shortfall(45) == pytest.approx(np.maximum(summed - 45, 0).mean() + 3 * np.sqrt(2))
    with pytest.raises(dn.InputError, match="no item 'west'"):
        dn.MeanCovariance.fit(SALES).total(["north", "west"])


@pytest.mark.parametrize("family", [dn.MeanCovariance, dn.JointWasserstein])
def test_scenarios_may_be_labelled_by_store_and_item_and_hold_an_unsold_item(family):
    scenarios = pd.concat({"town": SALES, "port": 0 * SALES}, axis=1, names=["store", "item"])
    fitted = family.fit(scenarios)
    pd.testing.assert_index_equal(fitted.labels, scenarios.columns)
    assert fitted.total("town").mean == fitted.total().mean == pytest.approx(SALES.mean().sum())
    assert fitted.total(("town", "east")).mean == pytest.approx(SALES["east"].mean())


def test_one_item_gets_the_radius_of_its_own_ball():
    assert dn.JointWasserstein.fit(SALES["east"]).radius == pytest.approx(
        dn.Wasserstein.fit(SALES["east"]).radius
    )


@pytest.mark.parametrize("family", [dn.MeanCovariance, dn.JointWasserstein])
def test_incomplete_rows_are_left_out_with_a_warning(family):
    with pytest.warns(UserWarning, match="leaves out 1 of 4. Item 'south'"):
        fitted = family.fit(SALES.mask(SALES == 1))
    assert dict(fitted.mean) == pytest.approx(dict(SALES.drop(1).mean()))
    with pytest.raises(dn.InputError, match="No row"):
        family.fit([[1, np.nan], [np.nan, 2]])


@pytest.mark.parametrize(
    "mean, covariance, message",
    [
        ([5, 5], [4, 4], "a row and a column for each"),
        ([5, -1], np.eye(2), "mean is -1"),
        ([5, 0], np.eye(2), "mean 0 and std 1"),
        ([5, 5], [[1, np.nan], [0, 1]], "items 0 and 1 is nan"),
        ([5, 5], [[1, 0.5], [0, 1]], "symmetric"),
        ([5, 5], [[2, 3], [3, 2]], "at most 2 in size"),
        ([5, 5, 5], 1.9 * np.eye(3) - 0.9, "eigenvalue -0.8"),
    ],
)
def test_impossible_moments_are_refused(mean, covariance, message):
    with pytest.raises(dn.InputError, match=message):
        dn.MeanCovariance(mean, covariance)
