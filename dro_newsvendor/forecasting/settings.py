"""The built-in forecaster's settings. docs/forecast-method.md has the equations in which they stand."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One configuration serves all data.

    A *decay* is the share of its weight that an observation keeps from one step to the next. A *threshold*
    is a squared number of standard errors, below which an effect is taken for noise.
    """

    #: The most items that the shared parts are learnt from.
    pooled_items: int = 400

    #: A run of zeros that is less likely than this is a closure, and says nothing about the level.
    closure_chance: float = 0.005
    #: A sale this many standard deviations above the usual one, in logarithms, is an outlier.
    outlier_deviations: float = 2.5

    #: The decay of a seasonal index from one week, or other short cycle, to the next.
    season_decay: float = 0.98
    #: How far an item's seasonal index is expected to be from that of all items, before any evidence.
    season_deviation: float = 0.1

    #: The thresholds of a date's effect: on all items, on one where all are affected, and on one alone.
    shared_threshold: float = 1.5
    special_threshold: float = 1.0
    own_threshold: float = 7.0
    #: Noisy demand has a long upper tail, so an item's thresholds grow by this times its relative variance.
    skew_threshold: float = 4.0
    #: The decay from one year to the next.
    year_decay: float = 0.7
    #: The chance that a yearly peak slips into the week before, and into the week after.
    week_slip: float = 0.2
    #: How far an item's yearly course is expected to be from that of all items, before any evidence.
    course_deviation: float = 0.15

    #: An item's response to a driver is expected to differ from the shared one by this share of it,
    driver_deviation: float = 0.55
    #: and besides by this much of demand for each standard deviation of the driver.
    driver_own_effect: float = 0.07
    #: The decay of the level that a driver's effect is measured against.
    driver_level_decay: float = 0.95

    #: The smoothers' decays, from fast to slow: with the short seasons, without, and with the yearly course.
    seasonal_decays: tuple[float, ...] = (0.02, 0.5, 0.75, 0.9, 0.97, 0.995)
    flat_decays: tuple[float, ...] = (0.5, 0.9, 0.995)
    yearly_decays: tuple[float, ...] = (0.5, 0.9, 0.97)
    #: A slow smoother stays within so many standard errors of the next faster one.
    shift_errors: float = 2.5
    #: A run of periods that all lie so many standard deviations to one side of the level is a new level.
    jump_deviations: float = 2.0
    #: A level whose errors show no drift counts as steady once it is measured to within this share.
    steady_precision: float = 0.04
    #: The decay of the past losses that the forecasters are weighted by.
    loss_decay: float = 0.995
    #: A weight is the loss to the power of minus this, both for the item's loss and for that of all items.
    sharpness: float = 3.0
    #: An error beyond so many typical ones counts for less (Huber's weights).
    huber: float = 4.0
    #: When all items err together by so many typical errors, the period counts half.
    common_shock: float = 1.0

    #: The shared regressions' penalty, in observations and as a share of all observations.
    ridge: float = 40.0
    relative_ridge: float = 0.015
    #: The decay of the regressions' and the error quantiles' evidence, from one refit to the next.
    epoch_decay: float = 0.98
    #: A correction starts at half its size, and this many periods of evidence count as much as that start.
    correction_periods: float = 20.0

    #: The fewest and the most rows that the boosted trees are fitted to.
    boosting_rows: tuple[int, int] = (5_000, 12_000)
    #: The trees count half for an item that sells once in so many periods, and less for a rarer one.
    rarest_for_trees: float = 4.0

    #: Errors grow as this power of the level, and as this power of a seasonal index or an effect.
    level_power: float = 0.6
    effect_power: float = 0.8
    #: The absolute error to expect for each standard error of a date's effect.
    date_error: float = 0.7
    #: The decay of the past errors that the size of the next one is estimated from.
    error_decay: float = 0.98
    #: So many windows' errors count as much as the size that single periods' errors imply for a window.
    window_prior: float = 2.0
    #: However many items there are, one period's errors count as at most so many independent ones.
    independent_items: float = 30.0
    #: So many separate windows' errors count as much as the belief that a forecast is unbiased.
    bias_windows: float = 20.0
    #: With so many of an item's errors beyond a quantile, its own quantile counts as much as the pooled one.
    own_quantile_errors: float = 25.0
