"""An id is no time, a running total no step's energy, and a row of totals no step."""

import json

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.readers.logs import read_log
from cosim.readers.options import Reading

DAYS = pd.date_range("2026-01-13", periods=3)
HOURS = pd.date_range(DAYS[0], periods=72, freq="h")
USED = np.random.default_rng(0).integers(1, 30, 72)
SLOTS = ",".join(f"{hour:02}:00" for hour in range(24))
IDS = ["45123", "20120304", "1700000001", "201203041030", "1700000000001"]


def day_rows(lead, values=USED):
    rows = values.reshape(3, 24).astype(str)
    return [f"{lead(day)},{','.join(row)}" for day, row in zip(DAYS, rows, strict=True)]


def assert_is_used(series):
    assert (series.start, series.step_s) == (DAYS[0], 3600)
    assert series.values.tolist() == USED.tolist()


@pytest.mark.parametrize("header", ["MPAN", "Supply", "Mandate number"])
@pytest.mark.parametrize("number", IDS)
def test_an_id_before_the_dates_is_no_time(read, header, number):
    assert_is_used(read(f"{header},Date,{SLOTS}", day_rows(lambda day: f"{number},{day:%F}")))
    rows = (f"{number},{t:%F,%R},{kwh}" for t, kwh in zip(HOURS, USED, strict=True))
    assert_is_used(read(f"{header},Date,Time,kWh", rows, series="kWh"))


def test_days_may_be_counted_under_any_header_but_ids_alone_are_no_dates(read):
    def serial(day):
        return (day - pd.Timestamp("1899-12-30")).days

    assert_is_used(read(f"Supply,When,{SLOTS}", day_rows(lambda day: f"{IDS[2]},{serial(day)}")))
    with pytest.raises(cosim.InputError, match="no dates"):
        read(f"Account,{SLOTS}", day_rows(serial))


def test_the_named_column_of_dates_is_taken(read):
    named = {"columns": {"time": "Used"}}
    rows = day_rows(lambda day: f"{day + pd.Timedelta(days=9):%F},{day:%F}")
    assert_is_used(read(f"Billed,Used,{SLOTS}", rows, **named))
    rows = (f"2026-02-20,{t:%F,%R},{kwh}" for t, kwh in zip(HOURS, USED, strict=True))
    assert_is_used(read("Billed,Used,Time,kWh", rows, **named))


def test_a_meters_number_as_a_header_is_no_date(read):
    rows = (f"{t:%F,%R},{kwh}" for t, kwh in zip(HOURS, USED, strict=True))
    assert_is_used(read("Date,Time,20120304", rows))


@pytest.mark.parametrize("number", IDS)
def test_a_logs_ids_and_amounts_are_no_times(file_of, number):
    header = "Connection ID,Start,End,Energy (kWh),Estimated end range"
    log = read_log(file_of(header, f"{number},{HOURS[8]},{HOURS[17]},7,45123"), Reading())
    assert (log.stays.arrival.tolist(), len(log.declarations)) == ([HOURS[8]], 0)


def totals(start):
    times = pd.date_range(DAYS[0], periods=73, freq="h")
    return [f"{t},{kwh}" for t, kwh in zip(times, start + np.cumsum([0, *USED]), strict=True)]


@pytest.mark.parametrize("start", [0, 12_000])
@pytest.mark.parametrize("header", ["Total Yield (kWh)", "Lifetime kWh", "E-Total [kWh]"])
def test_a_running_total_gives_its_rises(read, header, start):
    assert_is_used(read(f"Time,{header}", totals(start)))
    assert_is_used(read(f"Time,{header}", map("{},{}".format, HOURS, USED)))


def test_a_doubtful_total_is_refused_until_the_user_says(read, file_of, command):
    for header, rows in (("Import", totals(500)), ("Total", totals(500)[:5])):
        with pytest.raises(cosim.InputError, match="--cumulative"):
            read(f"Time,{header} (kWh)", rows)
    with pytest.raises(cosim.InputError, match="needs a unit of energy"):
        read("Time,kW", totals(500), cumulative=True)
    file = file_of("Time,Import (kWh)", *totals(500))
    for flag, most in (("--cumulative", USED.max()), ("--no-cumulative", 500 + USED.sum())):
        assert json.loads(command("inspect", file, flag, "--json")[1])["max"] == most


@pytest.mark.parametrize("name", ["Inverter 2", "inverter 2 W", "Inverter 2 (W)"])
def test_a_series_is_named_with_or_without_its_row_of_units(read, name):
    rows = [",kW,W", *(f"{t},1,{watts}" for t, watts in zip(HOURS, USED, strict=True))]
    series = read("Time,Inverter 1,Inverter 2", rows, series=name)
    assert (series.values.tolist(), series.unit) == (USED.tolist(), "W")


@pytest.mark.parametrize("total", ["{:%F},Total", "Daily total,", "Subtotal,Subtotal"])
@pytest.mark.parametrize(("header", "form"), [("Time", "%R"), ("Hour", "%H")])
def test_each_days_total_is_dropped(read, total, header, form):
    rows = [f"{t:%F},{t:{form}},{kwh}" for t, kwh in zip(HOURS, USED, strict=True)]
    for day in (3, 2, 1):
        rows.insert(24 * day, f"{total.format(DAYS[day - 1])},400")
    series = read(f"Date,{header},kWh", rows)
    assert_is_used(series)
    assert series.dropped == {"totals": 3}


@pytest.mark.parametrize("form", ["{:04}", "{}"])
@pytest.mark.parametrize(("header", "first"), [("Hour Ending", 100), ("Time", 0), ("Time", 100)])
def test_times_of_day_without_a_colon(file_of, read, form, header, first):
    clocks = [form.format(first + 100 * t.hour) for t in HOURS]
    rows = [*map("{:%F},{},{}".format, HOURS, clocks, USED)]
    assert_is_used(read(f"Date,{header},Usage kWh", rows))
    assert cosim.inspect(file_of(f"Date,{header},Usage kWh", *rows))["values"] == 72
