"""Files with several series, and units that stand apart from the header."""

import itertools
import json

import pandas as pd
import pytest
from worlds import one_site

import cosim

HOURS = pd.date_range("2026-03-02", periods=48, freq="h")
AREAS = {"WEST": 10, "N.Y.C.": 20, "NORTH WEST": 30}
BY_TIME = [(t, area) for t in HOURS for area in AREAS]
SLOTS = ",".join(f"{hour}:00" for hour in range(24))
LAYOUTS = {
    "wide": [
        "Von;Bis;" + ";".join(f"{area} [€/MWh] Original" for area in AREAS),
        *(f"{t};{t + HOURS.freq};10,0;20,0;30,0" for t in HOURS),
    ],
    "long": [
        "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
        *(f"{t},{area},617{AREAS[area]},{AREAS[area]},1.5" for t, area in BY_TIME),
    ],
    "one after another": [
        "Area,Date,Hour Ending,MW,Published",
        *(f"{a},{t:%F},{t.hour + 1},{AREAS[a]},{HOURS[AREAS[a]]}" for a in AREAS for t in HOURS),
    ],
    "long with intervals": [
        "Meter,Start,End,Usage (kWh)",
        *(f"{area},{t},{t + HOURS.freq},{AREAS[area]}" for t, area in BY_TIME),
    ],
    "a row a day": [
        f"Area,Date,{SLOTS}",
        *(f"{area},{t:%F}" + f",{AREAS[area]}" * 24 for t, area in BY_TIME if not t.hour),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_series_can_be_chosen_and_inspect_lists_them(file_of, layout):
    file = file_of(*LAYOUTS[layout])
    for area, value in AREAS.items():
        facts = cosim.inspect(file, series=area.lower())
        assert [facts[key] for key in ("values", "min", "max")] == [48, value, value]
    facts = cosim.inspect(file)
    assert (facts["series"], facts["mean"]) == (list(AREAS), 10)
    assert "--series NAME" in facts["notes"][-1]
    with pytest.raises(cosim.InputError, match=r"no series 'NORTH'.*'NORTH WEST'"):
        cosim.inspect(file, series="NORTH")


def test_a_scenario_must_choose_and_the_command_can(file_of, command):
    file = file_of(*LAYOUTS["long"])
    world = one_site() | {"prices": {"per_kwh": {"file": file}}}
    with pytest.raises(cosim.InputError, match=r'3 series.*series = "NAME"'):
        cosim.run(world)
    result = cosim.run(world, overrides={"prices.per_kwh.series": "N.Y.C."})
    assert set(result.timeseries.price_per_kwh) == {0.02}
    assert json.loads(command("inspect", file, "--series", "N.Y.C.", "--json")[1])["mean"] == 20


def test_a_name_may_need_two_labels_and_a_column(file_of):
    series = list(itertools.product(("101", "102"), ("import", "export")))
    rows = (f"{t},{m},{flow},{n},{n + 10}" for t in HOURS for n, (m, flow) in enumerate(series))
    file = file_of("Time,Meter ID,Flow,L1 (kW),L2 (kW)", *rows)
    assert cosim.inspect(file)["series"] == [" / ".join(each) for each in series]
    assert cosim.inspect(file, series="102 / import")["series"][1] == "102 / import / L2"
    assert cosim.inspect(file, series="102 / import / L2")["mean"] == 12
    assert cosim.inspect(file, series="export / 101", columns={"value": "L1 (kW)"})["mean"] == 1


@pytest.mark.parametrize("has_zones", [True, False])
def test_the_repeated_hour_is_no_second_series(read, has_zones):
    times = pd.date_range("2026-11-01", periods=25, freq="h", tz="America/New_York")
    rows = (
        f"{t:%m/%d/%Y %H:%M},{f'{t:%Z},' * has_zones}{area},{'peak' if n > 1 else 'off'},{n}"
        for n, t in enumerate(times)
        for area in AREAS
    )
    header = f"Time Stamp,{'Time Zone,' * has_zones}Name,Tariff,MW"
    series = read(header, rows, series="WEST", date_order="mdy")
    assert (series.values.tolist(), series.start) == ([*range(25)], times[0])


@pytest.mark.parametrize(
    ("header", "cells", "unit", "value"),
    [
        ("Usage,Units,Cost", "2,kWh,$0.30", "kWh", 2),
        ("marketprice,unit", "2,Eur/MWh", "EUR/MWh", 2),
        ("Price,Currency,Unit", "2,nok,kWh", "NOK/kWh", 2),
        ("Price [Currency/MWh],Currency", "2,PLN", "PLN/MWh", 2),
        ("Sun (W/m^2),Temperature,DC (W),AC (W)", "900,20,3,2", "W", 2),
        ("SUN (W/M2),PTID,AC (W)", "900,61757.0,2", "W", 2),
        ("Duration,Real-time load (MW)", "60,45000", "MW", 45_000),
        ("Irradiance (W/m2)", "900", "W/m2", 900),
        ("Yield (kWh/kWp)", "0.5", "kWh/kWp", 0.5),
        ("Cost,Units", "2,kWh", None, 2),
    ],
)
def test_the_value_and_its_unit(read, header, cells, unit, value):
    series = read(f"Time,{header}", (f"{t},{cells}" for t in HOURS))
    assert (series.unit, set(series.values)) == (unit, {value})


@pytest.mark.parametrize(
    ("title", "unit"),
    [("Load of 2026 in MW", "MW"), ("System size (kW):,4", None), ("Rate: 0.2 $/kWh", None)],
)
def test_a_title_gives_a_unit_but_not_that_of_a_figure_in_it(read, title, unit):
    assert read(f"{title}\nTime,Output", (f"{t},5" for t in HOURS)).unit == unit


def test_a_label_may_hold_the_unit(read):
    rows = (f"{t},{label},5" for t in HOURS for label in ("Load (kW)", "Price (ct/kWh)"))
    assert read("Time,Variable,Value", rows, series="Price (ct/kWh)").unit == "ct/kWh"


def test_what_is_joined_or_not_applied_is_noted(read):
    rows = (f"{t},{'AB'[n // 24]},5" for n, t in enumerate(HOURS))
    joined, zone = read("Time zone: UTC+05:30\nTime,Meter,kW", rows).notes
    assert ("'A', 'B' were joined" in joined, "--time-zone" in zone) == (True, True)


def test_rows_in_different_units_are_converted_or_refused(read):
    rows = [f"{HOURS[0]},2,kWh", f"{HOURS[1]},500,Wh"]
    assert read("Time,Value,Unit", rows).values.tolist() == [2, 0.5]
    with pytest.raises(cosim.InputError, match="mixes kWh, Wh, kW"):
        read("Time,Value,Unit", [*rows, f"{HOURS[2]},1,kW"])


@pytest.mark.parametrize("unit", ["Eur/MWh", "eur/mwh", "Euro/MWh", "€/MWh", "Eurocent/kWh"])
def test_a_currency_in_any_spelling_is_checked(file_of, unit):
    file = file_of("Time,Price", *(f"{t},5" for t in HOURS))
    with pytest.raises(cosim.InputError, match="is in EUR"):
        cosim.run(one_site() | {"prices": {"per_kwh": {"file": file, "unit": unit}}})


@pytest.mark.parametrize("closing", [["Total,6"], ["Average:,2", "Max,3"], ["", "Source: us"]])
def test_totals_and_remarks_are_no_values(read, closing):
    series = read("Step,kW", ["a,1", "b,2", "c,3", *closing], step_s=60)
    assert (series.values.tolist(), len(series.notes)) == ([1, 2, 3], 1)


def test_a_series_may_be_called_total(read):
    rows = (f"{name},{t},{n}" for t in HOURS for n, name in enumerate(("Hall", "Total")))
    assert read("Meter,Time,kW", rows, series="Total").values.tolist() == [1] * 48
