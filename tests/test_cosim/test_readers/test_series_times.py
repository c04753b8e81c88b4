"""Each way in which real exports state a row's time or unit gives the right values, or stops."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.readers.logs import read_log
from cosim.readers.options import Reading
from cosim.readers.series import read_series

HOURS = pd.date_range("2026-01-13", periods=48, freq="h")
HOUR = pd.Timedelta(hours=1)
WORKBOOK = Path(__file__).parents[2] / "data" / "excel97.xls"


LAYOUTS = {
    "Date,Time": lambda t: f"{t:%F},{t + HOUR:%H:%M}",  # a day closes with 00:00
    "Day,Time": lambda t: f"{t:%F} 00:00:00,{t:%H:%M}",
    "PublishTime,StartTime": lambda t: f"{t + 3 * HOUR},{t}",
    "Fin,Début": lambda t: f"{t + HOUR},{t}",
    "Datum,Zeit von-bis": lambda t: f"{t:%d.%m.%Y},{t:%H:%M} - {t + HOUR:%H:%M}",
    "Time,Hour": lambda t: f"{t},{t.hour}",
    "Date,Hours": lambda t: f"{t:%F},{t.hour:02}\u00a0-\u00a0{(t.hour + 1) % 24:02}",
    "Datum,Zeit": lambda t: f"{(t - pd.Timestamp('1899-12-30')).days},{t:%H:%M}",
    "Year,Month,Day,Hour,Minute": lambda t: f"{t:%Y,%m,%d,%H},30",
    "time,local_time": lambda t: f"{t - 5 * HOUR},{t}",
    "Date,Hour Ending": lambda t: f"{t:%F},HE{t.hour + 1:02}",
    "Date,Period": lambda t: f"{t:%F},{t.hour + 1}",
    "Date,Hour": lambda t: f"{(t - pd.Timestamp('1899-12-30')).days},{t.hour + 1}",
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_two_days_by_the_hour(read, header):
    series = read(
        f"{header},Forecast (MW)", (f"{LAYOUTS[header](t)},{n}" for n, t in enumerate(HOURS))
    )
    assert (series.values.tolist(), series.start, series.step_s) == ([*range(48)], HOURS[0], 3600)


@pytest.mark.parametrize("header", ["Zeitstempel Ende", "INTERVALENDTIME"])
def test_a_lone_column_of_ends(read, header):
    assert read(f"{header},MW", (f"{t},1" for t in HOURS[6:12])).start == HOURS[5]


def test_two_columns_of_times_that_differ_need_one_named(read):
    rows = [f"{t},{t + HOUR},1" for t in HOURS[:9]]
    with pytest.raises(cosim.InputError, match="--column time=HEADER"):
        read("Time,Stamp,MW", rows)
    assert read("Time,Stamp,MW", rows, columns={"time": "Stamp"}).start == HOURS[1]


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize(("first_day", "periods"), [("2026-03-28", 46), ("2026-10-24", 50)])
def test_settlement_periods_count_elapsed_time(read, zone, first_day, periods):
    days = zip(pd.date_range(first_day, periods=3), (48, periods, 48), strict=True)
    labels = [f"{day:%F},{period + 1}" for day, count in days for period in range(count)]
    rows = (f"{label},{n}" for n, label in enumerate(labels))
    series = read("SETTLEMENT_DATE,SETTLEMENT_PERIOD,MW", rows, time_zone=zone)
    assert (series.values.tolist(), series.step_s) == ([*range(96 + periods)], 1800)


def test_a_row_of_totals_may_sum_the_periods(read):
    rows = [*(f"{t:%F},{t.hour + 1},1" for t in HOURS), "Total,600,48"]
    assert read("Date,Period,MW", rows).values.tolist() == [1] * 48


def test_a_long_day_without_a_clock_change_is_refused(read):
    with pytest.raises(cosim.InputError, match="line 26: this day has over 24 hours"):
        read("Date,Hour,MW", (f"2026-01-13,{hour},1" for hour in range(1, 26)))


def test_an_hour_and_its_quarter(read):
    rows = (f"2026-01-13,{n // 4 + 1},{n % 4 + 1},{n}" for n in range(96))
    series = read("Delivery Date,Delivery Hour,Delivery Interval,MW", rows)
    assert (series.values.tolist(), series.step_s) == ([*range(96)], 900)


@pytest.mark.parametrize(("spare", "place"), [("Hour 3B", 3), ("Hour 25", 24)])
def test_a_row_a_day_with_a_spare_hour(read, spare, place):
    headers, cells = [f"Hour {hour + 1}" for hour in range(24)], [*map(str, range(24))]
    headers.insert(place, spare)
    cells.insert(place, "")
    series = read(",".join(["Day", *headers]), [",".join(["2026-01-13", *cells])])
    assert series.values.tolist() == [*range(24)]


def test_months_are_not_taken_for_days(read):
    with pytest.raises(cosim.InputError, match="date order is ambiguous"):
        read("Date,EUR/MWh", (f"01/{month:02}/2026,{month}" for month in range(1, 13)))


@pytest.mark.parametrize(
    ("header", "cell", "first"),
    [
        ("Time (GMT/BST)", "", "2026-07-13 00:00+01:00"),
        ("Time,Time zone", ",UTC", "2026-07-13 00:00Z"),
    ],
)
def test_a_zone_in_the_header_or_a_column(read, header, cell, first):
    rows = (f"2026-07-13 0{hour}:00{cell},1" for hour in range(4))
    assert read(f"{header},MW", rows, time_zone="Europe/London").start == pd.Timestamp(first)


@pytest.mark.parametrize(("header", "mark"), [("Interval", " - "), ("Start,End", ",")])
def test_an_hours_energy_is_shared_among_its_quarters(read, header, mark):
    edges = [*HOURS[:3], *pd.date_range(HOURS[3], periods=3, freq="15min")]
    rows = (f"{a}{mark}{b},{4 * (b - a) / HOUR}" for a, b in itertools.pairwise(edges))
    series = read(f"{header},Energy (kWh)", rows)
    assert (series.values * series.to_kw_or_per_kwh).tolist() == [4] * 14


@pytest.mark.parametrize("order", [1, -1])
def test_a_meters_readings_give_their_rises(read, order):
    rows = [f"{t},{1300 + n**2}" for n, t in enumerate(HOURS[1:25])][::order]
    series = read("Time,Meter reading (kWh)", rows)
    assert (series.values.tolist(), series.start) == ([*range(1, 47, 2)], HOURS[1])
    assert np.nanmin(read("Time,Energy (kWh)", rows, cumulative=False).values) == 1300


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("実績(万kW)", 1e4),
        ("负荷(万千瓦)", 1e4),
        ("Load (MWh/h)", 1e3),
        ("megawatts", 1e3),
        ("kiloWattHours", 2),
        ("EUR/MWh", 1e-3),
        ("GBP/kWh", 1),
        *(
            (f"Price ({money}/kWh)", 0.01)
            for money in ("ct", "cts", "ore", "öre", "c€", "€c", "GBp", "Rp", "snt", "Eurocent")
        ),
    ],
)
def test_a_units_size(read, header, factor):
    series = read(f"Time,{header}", ["2026-01-13 00:00,1", "2026-01-13 00:30,2"])
    assert (series.to_kw_or_per_kwh, series.notes) == (pytest.approx(factor), [])


def test_a_unit_in_doubt_is_not_guessed(read):
    rows = ["2026-01-13 00:00,1", "2026-01-13 00:30,2"]
    assert read("Time,Load (1000 MW)", rows).unit is None
    assert "taken for whole money" in read("Time,Rate/kWh", rows).notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        ["13.01.2026 00:00\t1.950", "13.01.2026 01:00\t1.050"],
        ["2026-01-13 00:00\t950", "2026-01-13 01:00\t1.050"],
    ],
)
def test_points_that_may_group_thousands_need_the_decimal_mark(read, rows):
    with pytest.raises(cosim.InputError, match="--decimal"):
        read("Time\tMW", rows)
    assert read("Time\tMW", rows, decimal=",").values[1] == 1050


def test_an_excel_97_workbook_whose_times_pass_24_hours():
    series = read_series(WORKBOOK, Reading(sheet="load"))
    assert (series.values.tolist(), series.start) == ([*range(24)], HOURS[0])
    stays = read_log(WORKBOOK, Reading(sheet="stays")).stays
    assert ((stays.departure - stays.arrival) / HOUR).tolist() == [6, 36]
    assert (stays.arrival[0], stays.energy_kwh.tolist()) == (HOURS[8], [12.5, 30])


def test_values_that_all_lack_a_time_are_refused(read):
    with pytest.raises(cosim.InputError, match="has no values"):
        read("Time,MW", ["2026-01-13 00:00,", "2026-01-13 01:00,", "-,5"])


@pytest.mark.parametrize(
    ("written", "offset"),
    [
        *(("UTC+05:30", "+05:30"), ("GMT -3:30", "-03:30"), ("UTC+0545", "+05:45")),
        *(("UTC+5.5", "+05:30"), ("UTC+13", "+13:00"), ("UTC\u221208:00", "-08:00")),
        *(("GMT+10", "+10:00"), ("UTC+1", "+01:00"), ("Asia/Kolkata", "+05:30")),
    ],
)
def test_any_offset_in_a_header_or_a_column(read, written, offset):
    first = pd.Timestamp(f"{HOURS[0]}{offset}")
    assert read(f"Time ({written}),MW", (f"{t},1" for t in HOURS)).start == first
    assert read("Time,Time zone,MW", (f"{t},{written},1" for t in HOURS)).start == first


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("stamp", ["new clock", "old clock", "offset"])
@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Brussels", "03-28"), ("Europe/Brussels", "10-24"), ("America/New_York", "10-31")],
)
def test_ends_of_steps_across_a_clock_change(read, zone, day, is_named, stamp, minutes):
    step = pd.Timedelta(minutes=minutes)
    starts = pd.date_range(f"2026-{day}", periods=48 * 60 // minutes, freq=step, tz=zone)
    ends = {
        "new clock": (starts + step).tz_localize(None),
        "old clock": starts.tz_localize(None) + step,
        "offset": starts + step,
    }[stamp]
    rows = (f"{end},{n}" for n, end in enumerate(ends))
    series = read("Interval end,MW", rows, time_zone=zone if is_named else None)
    assert (series.values.tolist(), series.start) == ([*range(len(starts))], starts[0])
    assert str(series.start.tz) == zone


@pytest.mark.parametrize(
    ("header", "row"), [("time,local_time", "{0},{1}"), ("Start", "{1}"), ("Interval", "{1} - {2}")]
)
def test_starts_from_one_oclock_are_not_taken_for_ends(read, header, row):
    rows = (row.format(t, t + HOUR, t + 2 * HOUR) + ",1" for t in HOURS)
    assert read(f"{header},MW", rows).start == HOURS[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("side", ["start", "end"])
@pytest.mark.parametrize("unit", ["MW", "kWh"])
def test_a_few_irregular_steps_equal_a_count_by_the_second(read, unit, side, seed):
    random = np.random.default_rng(seed)
    edges_s = np.union1d(np.arange(61) * 300, random.integers(320, 17_000, 4))
    powers = random.integers(1, 100, len(edges_s) - 1)
    values = powers * np.diff(edges_s) / 300 if unit == "kWh" else powers
    times = HOURS[0] + pd.to_timedelta(edges_s[1:] if side == "end" else edges_s[:-1], "s")
    series = read(f"{side},{unit}", (f"{t},{v}" for t, v in zip(times, values, strict=True)))
    by_second = powers.repeat(np.diff(edges_s))
    assert series.values == pytest.approx(by_second.reshape(-1, 300).mean(axis=1))
    assert (series.start, "off the steps" in " ".join(series.notes)) == (HOURS[0], True)


@pytest.mark.parametrize(
    ("faulty", "gaps"),
    [
        ({n: 2 * n - 40 for n in range(20, 48)}, [19]),
        ({20: 0}, [19, 20]),
        ({20: 0, 21: 0}, [19, 20, 21]),
        ({20: 99_000}, [19, 20]),
    ],
)
def test_a_meter_that_is_reset_or_astray_has_gaps_there(read, faulty, gaps):
    rows = (f"{t},{faulty.get(n, 5000 + 2 * n)}" for n, t in enumerate(HOURS))
    series = read("Time,Meter (kWh)", rows)
    assert np.flatnonzero(series.values != 2).tolist() == gaps
    assert np.isnan(series.values[gaps]).all()


def test_a_meters_own_intervals_are_not_taken_for_readings(read):
    values = np.random.default_rng(0).integers(0, 9, 48).tolist()
    rows = (f"{t},{value}" for t, value in zip(HOURS, values, strict=True))
    assert read("Time,Meter reading (kWh)", rows).values.tolist() == values


@pytest.mark.parametrize(("unit", "price"), [("EUR/kWh", 80), ("$/MWh", 0.08)])
def test_a_price_that_is_a_thousand_times_off_is_noticed(read, unit, price):
    assert "suspicious" in read(f"Time,{unit}", (f"{t},{price}" for t in HOURS)).notes[0]
