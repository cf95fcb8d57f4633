"""Orders on simulated Poisson demand with upsets, seasons and holidays, against the true law.

    python benchmarks/shocks.py [--seeds N] [SCENARIO ...]

A figure is the expected cost of the plan at a critical ratio of 0.9, over that of the best order for the true
law, so 1 is perfect. No forecaster reaches that: the level of the demand has to be estimated too.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import holidays
import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy.stats import poisson

import dro_newsvendor as dn

RATIO, END = 0.9, "2025-10-14"
YEAR = {"D": 365.25, "7D": 365.25 / 7, "MS": 12}
Rng = np.random.Generator


@dataclass
class Case:
    """True means [item, period]. The last `cover` periods are ordered for, and `judged` items are scored."""

    means: np.ndarray
    freq: str = "D"
    cover: int = 1
    judged: int | None = None
    end: Any = END
    region: str | None = None
    driver: np.ndarray | None = None  # [item, period]


def flat(means: Any, periods: int) -> np.ndarray:
    return np.outer(means, np.ones(periods))


def changed(means: np.ndarray, where: Any, factor: float) -> np.ndarray:
    means[where] *= factor
    return means


def mixed(rng: Rng, items: int = 20, size: float = 3) -> np.ndarray:
    return rng.lognormal(size, 0.8, items)


def one_event(rng: Rng, freq: str, years: float, items: int = 1, cover: int = 1, hit: int = 1) -> Case:
    """A single huge order, exactly a year before a period that is ordered for."""
    means = flat([100] * items, int(years * YEAR[freq]) + rng.integers(3))
    return Case(changed(means, np.s_[:hit, -1 - int(YEAR[freq])], 50), freq, cover, hit)


def season(rng: Rng, freq: str, years: float, cover: int, items: int, phase: float | None = None) -> Case:
    """A smooth season of 40% up and down. The order starts `phase` of a year after its peak."""
    periods = int(years * YEAR[freq]) + cover
    time = (np.arange(periods) - periods + cover) / YEAR[freq] + (rng.random() if phase is None else phase)
    return Case(np.outer(mixed(rng, items), 1 + 0.4 * np.cos(2 * np.pi * time)), freq, cover)


def trend(rng: Rng, freq: str, years: float, cover: int, growth: float) -> Case:
    time = np.arange(int(years * YEAR[freq])) / YEAR[freq]
    return Case(np.outer(mixed(rng, 10), growth**time), freq, cover)


def peak(days: list[Any], region: str | None, items: int = 1, after: int = 0, factor: float = 5) -> Case:
    """A peak on each of the `days`. The order is for the last of them, or so many days `after` it."""
    stamps = pd.DatetimeIndex(days)
    end = stamps[-1] + pd.Timedelta(days=after)
    dates = pd.date_range(stamps[0] - pd.Timedelta(days=100), end)
    means = changed(flat([100] * items, len(dates)), np.s_[:, dates.isin(stamps)], factor)
    return Case(means, end=end, region=region)


def from_easter(days: int, years: range = range(2020, 2026)) -> list[pd.Timestamp]:
    return [pd.Timestamp(easter(year)) + pd.Timedelta(days=days) for year in years]


def named(region: str, name: str, years: range, shift: int = 0) -> list[pd.Timestamp]:
    found = (holidays.country_holidays(region, years=year, language="en_US") for year in years)
    return [pd.Timestamp(min(one.get_named(name))) + pd.Timedelta(days=shift) for one in found]


def on_date(date: str, years: range) -> list[str]:
    return [f"{year}-{date}" for year in years]


def weekly_peak(rng: Rng, years: int, items: int, after: int = 0) -> Case:
    """Three times the sales in the week of 20 December."""
    dates = pd.date_range(
        end=pd.Timestamp("2025-12-15") + pd.Timedelta(weeks=after), periods=52 * years + 20, freq="7D"
    )
    busy = (dates.month == 12) & (dates.day > 13) & (dates.day <= 20)
    return Case(changed(flat(mixed(rng, items, 4), len(dates)), np.s_[:, busy], 3), "7D", end=dates[-1])


def thin_weekday(rng: Rng, chance: float) -> Case:
    """The day that is ordered for sells a hundredth of the others, if it sells at all."""
    means = flat([1500], 365) * rng.gamma(2, 0.5, 365)
    means[:, ::7] = 16 * (rng.random(53) < chance)
    means[:, -1] = 16
    return Case(means)


def launch(rng: Rng, freq: str, age: int, periods: int) -> Case:
    return Case(changed(flat([40] * 10, periods), np.s_[:3, : -age - 1], 0), freq, judged=3)


def upset(
    rng: Rng, freq: str, periods: int, where: slice, factor: float, cover: int = 1, hit: int | None = None
) -> Case:
    """Steady sales of 10 items, of which `hit` were multiplied by the `factor` for a while, or for good."""
    return Case(changed(flat(mixed(rng, 10, 4), periods), np.s_[:hit, where], factor), freq, cover, hit)


def busy_months(
    rng: Rng, freq: str, years: float, months: list[int], end: str, cover: int, items: int
) -> Case:
    """Two and a half times the sales in some months of each year."""
    dates = pd.date_range(end=end, periods=int(years * YEAR[freq]) + 2 * cover, freq=freq)
    means = changed(flat(mixed(rng, items, 4), len(dates)), np.s_[:, dates.month.isin(months)], 2.5)
    return Case(means, freq, cover, end=end)


def weekdays(rng: Rng, days: int, cover: int) -> Case:
    pattern = np.resize([0.6, 0.7, 0.8, 1.0, 1.5, 2.0, 0.4], days)
    return Case(np.outer(mixed(rng, 10), np.roll(pattern, rng.integers(7))), cover=cover)


def promoted(rng: Rng, freq: str, periods: int, now: bool, cover: int = 1, cut: float | None = None) -> Case:
    """Promotions double the sales. They are flagged, or given by a price with this `cut`."""
    on = 1.0 * (rng.random((6, periods)) < 0.12)
    on[:, -cover:] = now
    means = mixed(rng, 6, 4)[:, None] * (1 + on)
    return Case(means, freq, cover, driver=on if cut is None else 5 * (1 - cut * on))


def times(case: Case, where: Any, factor: Any) -> Case:
    """The case with a further change, which also lets kinds of demand be mixed."""
    changed(case.means, where, factor)
    return case


def only_in(case: Case) -> Case:
    """The case with no sales at all outside its busy periods."""
    return times(case, case.means == case.means.min(axis=1, keepdims=True), 0)


def build_up(rng: Rng, freq: str, years: float, end: str, cover: int) -> Case:
    """Sales rise to three times the usual in the six weeks before Christmas, and drop back at once."""
    dates = pd.date_range(end=end, periods=int(years * YEAR[freq]), freq=freq)
    left = (358 - dates.day_of_year).to_numpy()
    return Case(np.outer(mixed(rng, 8), 1 + 2 * (1 - left / 42).clip(0) * (left >= 0)), freq, cover, end=end)


def life_cycle(rng: Rng, freq: str, periods: int, course: np.ndarray, cover: int) -> Case:
    """Two of ten items follow the `course` in the last periods."""
    case = times(Case(flat(mixed(rng, 10, 4), periods), freq, cover, 2), np.s_[:2, -len(course) :], course)
    return times(case, np.s_[:2, : -len(course)], course[0])


SCENARIOS: dict[str, Callable[[Rng], Case]] = {
    "steady_days": lambda rng: Case(flat([40] * 5, 500)),
    "steady_weeks": lambda rng: Case(flat([100] * 5, 110), "7D"),
    "steady_months": lambda rng: Case(flat([100] * 5, 40), "MS"),
    "noise_days_one_item": lambda rng: Case(flat([100], rng.integers(380, 420)), cover=14),
    "noise_days_long_cover": lambda rng: Case(flat(mixed(rng, 20, 2), rng.integers(400, 440)), cover=28),
    "noise_days_short_history": lambda rng: Case(flat(mixed(rng, 20, 2), 119), cover=28),
    "noise_weeks_one_item": lambda rng: Case(flat([100], rng.integers(56, 66)), "7D"),
    "noise_weeks_long_cover": lambda rng: Case(flat(mixed(rng), rng.integers(66, 80)), "7D", 13),
    "noise_months_long_cover": lambda rng: Case(flat(mixed(rng), rng.integers(20, 34)), "MS", 6),
    "event_days": lambda rng: one_event(rng, "D", 1.5),
    "event_days_among_others": lambda rng: one_event(rng, "D", 2.5, 10, 7),
    "event_weeks": lambda rng: one_event(rng, "7D", 2),
    "event_weeks_of_three_years": lambda rng: one_event(rng, "7D", 3.3, 3, 4),
    "event_weeks_among_others": lambda rng: one_event(rng, "7D", 1.4, 10),
    "event_months": lambda rng: one_event(rng, "MS", 3),
    "event_months_among_others": lambda rng: one_event(rng, "MS", 1.7, 10),
    "event_last_week": lambda rng: Case(changed(flat([100] * 3, 80), np.s_[0, -2], 20), "7D", judged=1),
    "event_last_month": lambda rng: Case(changed(flat([100] * 3, 30), np.s_[0, -2], 10), "MS", judged=1),
    "closed_a_year_ago": lambda rng: Case(changed(flat([40] * 5, 600), np.s_[:, -375:-360], 0), cover=7),
    "shift_a_year_ago_days": lambda rng: Case(changed(flat([20] * 5, 600), np.s_[:, -380:], 2), cover=28),
    "shift_a_year_ago_weeks": lambda rng: Case(changed(flat([50] * 5, 110), np.s_[:, -56:], 2), "7D", 8),
    "season_days": lambda rng: season(rng, "D", 3, 28, 5),
    "season_days_turning_down": lambda rng: season(rng, "D", 2.2, 56, 5, 0),
    "season_days_one_item": lambda rng: season(rng, "D", 3, 7, 1),
    "season_weeks": lambda rng: season(rng, "7D", 3, 13, 10),
    "season_weeks_turning_down": lambda rng: season(rng, "7D", 2.2, 13, 10, 0),
    "season_weeks_one_item": lambda rng: season(rng, "7D", 4, 8, 1),
    "season_weeks_second_year": lambda rng: season(rng, "7D", 1.4, 4, 10),
    "season_months": lambda rng: season(rng, "MS", 4, 3, 10),
    "season_months_one_item": lambda rng: season(rng, "MS", 3, 1, 1),
    "growth_days": lambda rng: trend(rng, "D", 1.5, 14, 1.5),
    "growth_weeks": lambda rng: trend(rng, "7D", 2.2, 4, 1.4),
    "decline_months": lambda rng: trend(rng, "MS", 3, 3, 0.7),
    "rose_weeks_ago": lambda rng: Case(changed(flat([50] * 8, 90), np.s_[:2, -7:], 2), "7D", judged=2),
    "fell_months_ago": lambda rng: Case(changed(flat([100] * 8, 36), np.s_[:2, -6:], 0.4), "MS", judged=2),
    "fell_a_month_ago": lambda rng: Case(changed(flat([100] * 8, 300), np.s_[:2, -30:], 0.1), judged=2),
    "halved_a_year_ago_days": lambda rng: upset(rng, "D", 800, np.s_[-375:], 0.5, 14),
    "tripled_a_year_ago_months": lambda rng: upset(rng, "MS", 40, np.s_[-14:], 3, 3),
    "one_doubled_a_year_ago": lambda rng: upset(rng, "7D", 130, np.s_[-54:], 2, 4, 1),
    "rose_a_quarter_ago": lambda rng: upset(rng, "D", 400, np.s_[-110:], 1.5, 14),
    "fell_half_a_year_ago": lambda rng: upset(rng, "7D", 110, np.s_[-30:], 0.5, 4),
    "rose_slightly_weeks_ago": lambda rng: upset(rng, "D", 300, np.s_[-28:], 1.25, 7, 3),
    "all_fell_last_week": lambda rng: upset(rng, "D", 300, np.s_[-8:], 0.5),
    "rush_ended_days": lambda rng: upset(rng, "D", 300, np.s_[-35:-21], 3, 7),
    "rush_ended_weeks": lambda rng: upset(rng, "7D", 110, np.s_[-12:-8], 3, 2, 2),
    "lockdown_a_year_ago_weeks": lambda rng: upset(rng, "7D", 170, np.s_[-58:-48], 0.2, 4),
    "lockdown_a_year_ago_months": lambda rng: upset(rng, "MS", 48, np.s_[-14:-11], 0.2),
    "closed_months_ago": lambda rng: upset(rng, "MS", 36, np.s_[-5:-3], 0),
    "out_of_stock_weeks": lambda rng: upset(rng, "7D", 100, np.s_[-10:-4], 0, 2, 2),
    "small_event_weeks": lambda rng: upset(rng, "7D", 105, np.s_[-53:-52], 4, 1, 1),
    "small_event_months": lambda rng: upset(rng, "MS", 37, np.s_[-13:-12], 4, 1, 1),
    "event_of_two_days": lambda rng: upset(rng, "D", 900, np.s_[-368:-366], 20, 7, 1),
    "event_in_a_long_cover": lambda rng: upset(rng, "D", 500, np.s_[-60:-59], 40, 28, 2),
    "event_in_all_items": lambda rng: upset(rng, "7D", 90, np.s_[-25:-24], 10, 4),
    "summer_days": lambda rng: busy_months(rng, "D", 3, [6, 7, 8], "2025-06-21", 28, 5),
    "summer_ends_weeks": lambda rng: busy_months(rng, "7D", 3, [6, 7, 8], "2025-10-06", 8, 5),
    "december_months": lambda rng: busy_months(rng, "MS", 3, [12], "2025-12-01", 1, 3),
    "january_months": lambda rng: busy_months(rng, "MS", 3, [12], "2026-01-01", 1, 3),
    "weekdays": lambda rng: weekdays(rng, 200, 1),
    "weekdays_long_cover": lambda rng: weekdays(rng, 450, 21),
    "slow_items_days": lambda rng: Case(flat(mixed(rng, 30, -2), 400), cover=14),
    "slow_items_months": lambda rng: Case(flat(mixed(rng, 30, -0.5), 40), "MS", 3),
    "promotion_days": lambda rng: promoted(rng, "D", 250, True),
    "promotion_weeks": lambda rng: promoted(rng, "7D", 105, True),
    "promotion_over_days": lambda rng: promoted(rng, "D", 400, False, 14),
    "promotion_over_weeks": lambda rng: promoted(rng, "7D", 105, False, 4, 0.2),
    "promotion_over_months": lambda rng: promoted(rng, "MS", 40, False),
    "season_and_event_weeks": lambda rng: times(season(rng, "7D", 2.5, 4, 3), np.s_[0, -55], 30),
    "season_and_event_months": lambda rng: times(season(rng, "MS", 3, 1, 3), np.s_[0, -13], 30),
    "season_and_closure_days": lambda rng: times(season(rng, "D", 2.2, 14, 5), np.s_[:, -385:-365], 0),
    "season_and_shift_weeks": lambda rng: times(season(rng, "7D", 3, 4, 5), np.s_[:, -25:], 1.5),
    "season_and_shift_months": lambda rng: times(season(rng, "MS", 4, 1, 5), np.s_[:, -8:], 1.5),
    "season_months_second_year": lambda rng: season(rng, "MS", 1.6, 3, 10),
    "season_months_turning_down": lambda rng: season(rng, "MS", 2.5, 6, 10, 0),
    "season_days_second_year": lambda rng: season(rng, "D", 1.3, 28, 10),
    "season_days_first_year": lambda rng: season(rng, "D", 0.7, 14, 10),
    "season_among_steady_weeks": lambda rng: Case(
        np.r_[season(rng, "7D", 3, 8, 2).means, flat(mixed(rng, 30), 164)], "7D", 8, 2
    ),
    "growth_months": lambda rng: trend(rng, "MS", 3, 3, 1.3),
    "growth_in_the_first_year": lambda rng: trend(rng, "7D", 0.8, 4, 2),
    "build_up_days": lambda rng: build_up(rng, "D", 3.2, "2024-12-22", 14),
    "build_up_over_days": lambda rng: build_up(rng, "D", 3.2, "2025-01-05", 7),
    "build_up_weeks": lambda rng: build_up(rng, "7D", 3.2, "2024-12-16", 4),
    "build_up_over_weeks": lambda rng: build_up(rng, "7D", 3.2, "2025-01-20", 4),
    "ramp_up_ended_weeks": lambda rng: life_cycle(rng, "7D", 80, np.linspace(0, 4, 30).clip(0, 1), 4),
    "fading_out_days": lambda rng: life_cycle(rng, "D", 300, 0.97 ** np.arange(60), 7),
    "summer_months": lambda rng: busy_months(rng, "MS", 3, [6, 7, 8], "2025-07-01", 3, 5),
    "summer_second_year_weeks": lambda rng: busy_months(rng, "7D", 1.4, [6, 7, 8], "2025-07-28", 4, 5),
    "december_days": lambda rng: busy_months(rng, "D", 2.3, [12], "2025-12-10", 7, 1),
    "january_days": lambda rng: busy_months(rng, "D", 2.3, [12], "2026-01-09", 7, 1),
    "only_in_summer_weeks": lambda rng: only_in(busy_months(rng, "7D", 3, [6, 7, 8], "2025-06-23", 4, 3)),
    "rose_days_ago": lambda rng: upset(rng, "D", 500, np.s_[-12:], 2, 7, 2),
    "rose_last_months": lambda rng: upset(rng, "MS", 30, np.s_[-4:], 2, 1, 2),
    "rush_last_week": lambda rng: upset(rng, "D", 300, np.s_[-9:-4], 4),
    "rush_a_year_ago_days": lambda rng: upset(rng, "D", 900, np.s_[-372:-358], 3, 7, 2),
    "event_yesterday": lambda rng: upset(rng, "D", 300, np.s_[-8:-7], 30, 7, 2),
    "events_of_two_years": lambda rng: times(
        upset(rng, "7D", 130, np.s_[-53:-52], 20, 1, 1), np.s_[0, -90], 20
    ),
    "launch_months": lambda rng: launch(rng, "MS", 4, 30),
    "launch_days": lambda rng: launch(rng, "D", 10, 200),
    "launch_weeks": lambda rng: launch(rng, "7D", 5, 80),
    "thin_weekday": lambda rng: thin_weekday(rng, 0.4),
    "christmas_week": lambda rng: weekly_peak(rng, 3, 5),
    "week_after_christmas": lambda rng: weekly_peak(rng, 3, 5, 1),
    "christmas_eve": lambda rng: peak(on_date("12-24", range(2021, 2025)), None),
    "christmas_eve_third_year": lambda rng: peak(on_date("12-24", range(2022, 2025)), None),
    "christmas_eve_second_year": lambda rng: peak(on_date("12-24", range(2023, 2025)), None, 10),
    "christmas_eve_us": lambda rng: peak(on_date("12-24", range(2017, 2023)), "US"),
    "boxing_day_us": lambda rng: peak(on_date("12-24", range(2017, 2023)), "US", after=2),
    "valentine_gb": lambda rng: peak(on_date("02-14", range(2020, 2025)), "GB", 3),
    "eid_ph": lambda rng: peak(named("PH", "Fitr", range(2022, 2028)), "PH"),
    "new_year_cn": lambda rng: peak(named("CN", "Chinese New Year (", range(2020, 2026)), "CN"),
    "diwali_in": lambda rng: peak(named("IN", "Diwali", range(2020, 2026), -1), "IN"),
    "chuseok_kr": lambda rng: peak(named("KR", "Chuseok", range(2020, 2026), -2), "KR"),
    "orthodox_easter_gr": lambda rng: peak(named("GR", "Easter Monday", range(2019, 2025), -2), "GR"),
    "midsummer_se": lambda rng: peak(named("SE", "Midsummer", range(2020, 2026), -2), "SE"),
    "eid_tr": lambda rng: peak(named("TR", "Adha", range(2021, 2027), -1), "TR"),
    "golden_week_jp": lambda rng: peak(on_date("05-02", range(2020, 2026)), "JP"),
    "singles_day_cn": lambda rng: peak(on_date("11-11", range(2020, 2026)), "CN"),
    "own_day_near_easter": lambda rng: peak(on_date("04-17", range(2020, 2026)), "FR"),
    "easter_saturday": lambda rng: peak(from_easter(-1), None),
    "easter_saturday_us": lambda rng: peak(from_easter(-1), "US"),
    "rose_monday_de": lambda rng: peak(from_easter(-48), "DE-NW"),
    "black_friday": lambda rng: peak(named("US", "Thanksgiving", range(2020, 2025), 1), None, 3),
    "black_friday_us": lambda rng: peak(named("US", "Thanksgiving", range(2020, 2025), 1), "US", 3),
    "ordinary_holiday_us": lambda rng: peak(named("US", "Thanksgiving", range(2020, 2025)), "US", after=28),
}


def cost_over_best(case: Case, rng: Rng) -> float:
    items, periods = case.means.shape
    dates = pd.date_range(end=case.end, periods=periods, freq=case.freq)
    sales = pd.DataFrame(
        {
            "item": np.repeat(range(items), periods),
            "date": np.tile(dates, items),
            "demand": rng.poisson(case.means).ravel(),
        }
    )
    start = dates[-case.cover]
    plan = dn.plan_orders(
        sales[sales["date"] < start],
        critical_ratio=RATIO,
        start=start,
        cover=case.cover,
        holidays=case.region,
        drivers=None if case.driver is None else sales[["item", "date"]].assign(driver=case.driver.ravel()),
    )
    mean = case.means[: case.judged, -case.cover :].sum(axis=1)

    def cost(order: np.ndarray) -> float:
        short = mean * poisson.sf(order - 1, mean) - order * poisson.sf(order, mean)
        return float((short + (1 - RATIO) * (order - mean)).sum())

    return cost(plan.sort_values("item")["order"].to_numpy()[: len(mean)]) / cost(poisson.ppf(RATIO, mean))


def main(names: list[str], seeds: int) -> None:
    means = {}
    for name in [name for name in SCENARIOS if not names or any(part in name for part in names)]:
        ratios = [
            cost_over_best(SCENARIOS[name](rng), rng) for rng in map(np.random.default_rng, range(seeds))
        ]
        means[name] = np.mean(ratios)
        print(f"{name:30} mean {means[name]:6.2f}   worst {max(ratios):6.2f}", flush=True)
    print(
        f"geometric mean {np.exp(np.log(list(means.values())).mean()):.3f}, largest {max(means.values()):.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help="any part of the names to run")
    parser.add_argument("--seeds", type=int, default=8)
    main(**vars(parser.parse_args()))
