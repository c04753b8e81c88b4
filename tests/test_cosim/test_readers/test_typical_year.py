"""A typical year gives every run the values of its own month, day and standard hour."""

import numpy as np
import pandas as pd
import pytest
from worlds import shared_file

import cosim
from cosim.base.timeline import MINUTE_MS, Timeline
from cosim.scenario.series import Series

YEAR = pd.date_range("2019-01-01", periods=8760, freq="h")


def code(times):
    """A value that tells its own month, day and hour."""
    return np.asarray(10_000 * times.month + 100 * times.day + times.hour)


def run_of(start, days, zone=None, minutes=60):
    return Timeline(pd.Timestamp(start, tz=zone), minutes * MINUTE_MS, days * 1440 // minutes, 24)


def lines(header, cells, times=YEAR):
    return [f"{header},kW", *(f"{cell},{n}" for cell, n in zip(cells, code(times), strict=True))]


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    file = tmp_path_factory.mktemp("typical") / "year.csv"
    rows = lines("Month,Day,Hour", YEAR.strftime("%m,%d,%H"))
    file.write_text("\n".join(["Size (kW):,4", *rows, "Totals,,,12345"]))
    return str(file)


@pytest.mark.parametrize(
    ("start", "days", "zone", "winter_h"),
    [
        ("2026-07-04 12:00", 2, None, 0),
        ("2027-12-30", 430, None, 0),
        ("2028-02-27", 20, "America/Denver", -7),
        ("2026-10-24", 80, "Europe/Dublin", 0),
        ("2026-12-30", 100, "Australia/Adelaide", 9.5),
    ],
)
def test_any_run_gets_its_own_days(year, start, days, zone, winter_h):
    timeline = run_of(start, days, zone, minutes=45)
    series = Series(file=year)
    quarters = pd.date_range(timeline.start, periods=3 * len(timeline.times), freq="15min")
    clock = quarters.tz_convert(None) + pd.Timedelta(hours=winter_h) if zone else quarters
    expected = code(clock) - 100 * ((clock.month == 2) & (clock.day == 29))
    assert series.on(timeline) == pytest.approx(expected.reshape(-1, 3).mean(axis=1))


def test_a_zone_puts_a_run_without_one_on_summer_time(year):
    series = Series(file=year, time_zone="Europe/Oslo")
    assert series.on(run_of("2026-07-04 13:00", 1))[0] == 7_04_12
    assert series.on(run_of("2026-01-04 13:00", 1))[0] == 1_04_13
    assert Series(file=year, first_day="2001-06-21").on(run_of("2026-01-04", 1))[5] == 6_21_05


LAYOUTS = {
    "Hour": lambda: range(1, 8761),
    "Date/Time": lambda: (f" {t:%m/%d}  {t.hour + 1:02}:00:00" for t in YEAR),
    "Time stamp": lambda: YEAR.strftime('"%b %d, %I:%M %p"'),
    "time": lambda: (t.replace(year=2005 + t.month * 5 % 7) for t in YEAR),
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_other_ways_to_write_it(file_of, header):
    series = Series(file=str(file_of(*lines(header, LAYOUTS[header]()))))
    timeline = run_of("2030-08-31", 2)
    assert series.on(timeline).tolist() == code(timeline.times).tolist()


def test_a_leap_day_in_the_file_is_used_only_in_a_leap_year(file_of):
    days = pd.date_range("2020-02-27", "2020-03-03 23:00", freq="h")
    series = Series(file=str(file_of(*lines("Month,Day,Hour", days.strftime("%m,%d,%H"), days))))
    for timeline in (run_of("2027-02-28", 2), run_of("2028-02-28", 2)):
        assert series.on(timeline).tolist() == code(timeline.times).tolist()
    with pytest.raises(cosim.InputError, match=r"from 27 February.*does not cover.*first_day"):
        series.on(run_of("2026-07-01", 1))


def test_a_real_year_keeps_its_energy_through_both_clock_changes():
    series = Series(file=str(shared_file("data/series/pvwatts_8760.csv")))
    timeline = run_of("2026-01-01", 365, "America/Denver", minutes=15)
    assert series.on(timeline)[: timeline.periods].sum() / 4 == pytest.approx(6023.671, abs=1e-3)
