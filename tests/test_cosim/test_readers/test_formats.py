"""Publishers' formats, written here with invented values."""

import json

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.base.timeline import MINUTE_MS, Timeline
from cosim.readers.logs import read_log
from cosim.scenario.series import Series

HOURS = pd.date_range("2026-03-02", periods=24, freq="h", tz="UTC")
HOUR = pd.Timedelta(hours=1)
PACIFIC = (
    "<entry><content><e:LocalTimeParameters><e:dstOffset>3600</e:dstOffset>"
    "<e:tzOffset>-28800</e:tzOffset></e:LocalTimeParameters></content></entry>"
)


def hourly_kw(file, start, **keys):
    return Series(file=str(file), **keys).on(Timeline(start, 60 * MINUTE_MS, 23, 0)).tolist()


def espi_series(number, edges, values, **kind):
    """A reading type, the meter reading that links to it, and a block of intervals."""
    readings = "".join(
        f"<e:IntervalReading><e:cost>9</e:cost><e:timePeriod><e:duration>{b - a}</e:duration>"
        f"<e:start>{a}</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for a, b, value in zip(edges.asi8 // 10**9, edges.asi8[1:] // 10**9, values, strict=False)
    )
    fields = "".join(f"<e:{tag}>{text}</e:{tag}>" for tag, text in ({"uom": 72} | kind).items())
    return (
        f'<entry><link rel="up" href="Blocks/{number}"/>'
        f"<content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>"
        f'<entry><link rel="related" href="Blocks/{number}"/>'
        f'<link rel="related" href="Type/{number}"/><content><e:MeterReading/></content></entry>'
        f'<entry><link rel="self" href="Type/{number}"/>'
        f"<content><e:ReadingType>{fields}</e:ReadingType></content></entry>"
    )


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?><feed {spaces}>{"".join(entries)}</feed>'


def test_green_button_xml_with_two_flows_and_gas_across_a_clock_change(file_of):
    edges = pd.date_range("2026-03-08", periods=93, freq="15min", tz="America/Los_Angeles")
    file = file_of(
        feed(
            PACIFIC,
            espi_series(1, edges, [500_000] * 92, flowDirection=1, powerOfTenMultiplier=-3),
            espi_series(10, edges, [3] * 92, flowDirection=19, powerOfTenMultiplier=2),
            espi_series(2, edges, [7] * 92, uom=169),
        )
    )
    facts = cosim.inspect(file)
    assert (facts["series"], facts["start"]) == (["delivered", "received"], edges[0].isoformat())
    assert "uom 169" in facts["notes"][0]
    assert hourly_kw(file, edges[0], series="delivered") == [2] * 23
    assert hourly_kw(file, edges[0], series="received") == [1.2] * 23


def test_green_button_days_and_registers(file_of):
    days = pd.date_range("2026-03-06", periods=6, tz="America/Los_Angeles")
    facts = cosim.inspect(file_of(feed(PACIFIC, espi_series(1, days, [9, 8, 9, 8, 6]))))
    assert (facts["step_s"], facts["values"], facts["mean"]) == (86_400, 5, 8)
    dial = espi_series(1, HOURS, range(1000, 1230, 10), accumulationBehaviour=1)
    assert cosim.inspect(file_of(feed(dial)))["max"] == 10


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE f [<!ENTITY a "1">]><f><IntervalBlock>&a;</IntervalBlock></f>', "DOCTYPE"),
        ("<html><p>Sign in</html>", "web page"),
        (feed(espi_series(1, HOURS, [1, 2]))[:-9], "not valid XML"),
        (feed(espi_series(1, HOURS, [1, 2], uom=169)), "only readings that are not electric"),
        (feed(espi_series(1, HOURS, [1, "x"])), "no number"),
        (
            feed(espi_series(1, HOURS, [1]), espi_series(2, HOURS, [1], uom=38)).replace("up", "x"),
            "unit is unknown",
        ),
    ],
    ids=range(6),
)
def test_xml_is_refused_with_its_cause(file_of, text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.inspect(file_of(text))


@pytest.mark.parametrize("day", ["2026-03-08", "2026-07-01", "2026-11-01"])
def test_green_button_csv_is_a_series_of_power(file_of, day):
    starts = pd.date_range(day, periods=200, freq="15min", tz="America/Los_Angeles")
    rows = (
        f"Electric usage,{t:%F,%H:%M},{t + pd.Timedelta(minutes=14):%H:%M},{n // 4 % 9},kWh,$0.10,"
        for n, t in enumerate(starts)
    )
    header = "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES"
    file = file_of("Name,A. Owner", "Account Number,12345", "", header, *rows)
    assert cosim.inspect(file)["kind"] == "series"
    assert hourly_kw(file, starts[0]) == [4 * (hour % 9) for hour in range(23)]


def test_pvgis_is_in_utc_and_names_its_unit_below(file_of):
    rows = (f"{t:%Y%m%d:%H}11,{100 * t.hour},55.5,4.5" for t in HOURS)
    legend = ["P: PV system power (W)", "G(i): Irradiance (W/m2)", "T2m: Air temperature, at 2 m"]
    file = file_of("Slope: 30 deg.", "time,P,G(i),T2m", *rows, "", *legend, "", "(c) Us, 2001-2026")
    assert hourly_kw(file, pd.Timestamp("2026-03-02 01:00+01:00")) == [n / 10 for n in range(23)]


def test_comments_may_give_zones_and_units(file_of):
    local = HOURS.tz_convert("Asia/Kolkata")
    file = file_of(
        "# Units: time in UTC, local_time in Asia/Kolkata, electricity in kW",
        '# {"params": {"lat": "20", "lon": "78", "tilt": "35", "dataset": "a", "raw": false}}',
        "time,local_time,electricity",
        *(f"{a:%F %R},{b:%F %R},{a.hour}" for a, b in zip(HOURS, local, strict=True)),
    )
    assert hourly_kw(file, HOURS[0]) == [*range(23)]


def nord_pool(hours):
    entries = [
        {"deliveryStart": f"{t:%FT%TZ}", "deliveryEnd": f"{t + HOUR:%FT%TZ}"}
        | {"entryPerArea": {"NO1": 500, "SE3": 1000 * t.hour}}
        for t in hours
    ]
    about = {"updatedAt": "2026-03-01T12:00:00Z", "currency": "NOK", "deliveryAreas": ["NO1"]}
    return about | {"multiAreaEntries": entries, "blockPriceAggregates": entries[:3]}


@pytest.mark.parametrize("pages", [[HOURS], [HOURS[:12], HOURS[12:]]])
def test_nord_pool(file_of, pages):
    file = file_of(*(json.dumps(nord_pool(hours)) for hours in pages))
    facts = cosim.inspect(file)
    assert (facts["series"], facts["unit"], facts["values"]) == (["NO1", "SE3"], "NOK/MWh", 24)
    assert hourly_kw(file, HOURS[0], series="SE3") == [*range(23)]


@pytest.mark.parametrize("by_column", [True, False])
def test_prices_at_unix_times(file_of, by_column):
    starts = (HOURS.asi8 // 10**6).tolist()
    records = [
        {
            "start_timestamp": ms,
            "end_timestamp": ms + 3_600_000,
            "marketprice": n,
            "unit": "Eur/MWh",
        }
        for n, ms in enumerate(starts)
    ]
    columns = {"unix_time": starts, "price": [*range(24)], "unit": "EUR / MWh"}
    file = file_of(json.dumps(columns if by_column else {"object": "list", "data": records}))
    assert (cosim.inspect(file)["unit"], cosim.inspect(file)["mean"]) == ("EUR/MWh", 11.5)
    assert hourly_kw(file, HOURS[0]) == [n / 1000 for n in range(23)]


def test_nord_pools_table_is_per_mwh(file_of):
    rows = (f"{t:%d.%m.%Y %T};{t + HOUR:%d.%m.%Y %T};30.5" for t in HOURS)
    file = file_of("Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)", *rows)
    assert cosim.inspect(file)["unit"] == "EUR/MWh"


def test_hourly_lists_beside_monthly_ones(file_of):
    file = file_of(json.dumps({"outputs": {"monthly": [9] * 12, "ac": [2] * 240, "dc": [3] * 240}}))
    assert cosim.inspect(file, step_s=3600)["mean"] == 2


def test_many_lists_get_a_short_refusal_and_one_can_be_named(file_of):
    lists = {f"day{n}": [{"time": f"{t}", "kW": n} for t in HOURS[:3]] for n in range(200)}
    with pytest.raises(cosim.InputError, match=r"200 lists.*195 more.*--sheet") as refusal:
        cosim.inspect(file := file_of(json.dumps(lists)))
    assert len(str(refusal.value)) < len(str(file)) + 200
    assert cosim.inspect(file, sheet="day7")["mean"] == 7


CDR = {
    "id": "c1",
    "start_date_time": "2026-03-02T08:00:00Z",
    "end_date_time": "2026-03-02T12:00:00",
    "cdr_token": {"uid": "card"},
    "tariffs": [{"id": "t", "last_updated": "2026-01-01T00:00:00Z"}],
    "charging_periods": [{"start_date_time": "2026-03-02T08:00:00Z", "dimensions": []}] * 3,
    "total_energy": 15.5,
    "total_energy_cost": {"excl_vat": 4},
    "total_time": 4,
    "total_parking_time": 1,
    "last_updated": "2026-03-02T12:01:00Z",
}
OLD_SESSION = {
    "start_datetime": "2026-03-02T08:00:00Z",
    "end_datetime": "2026-03-02T12:00:00Z",
    "kwh": 15.5,
    "auth_id": "card",
    "auth_method": "WHITELIST",
    "location": {"evses": [{"uid": "1"}]},
}
CANCELLED = [CDR | {"id": "c0"}, CDR | {"id": "c0-C", "credit": True, "credit_reference_id": "c0"}]


@pytest.mark.parametrize(
    "document",
    [CDR, OLD_SESSION, [CDR], {"data": CDR, "status_code": 1000}, {"data": [*CANCELLED, CDR]}],
)
def test_one_ocpi_record(file_of, document):
    file = file_of(json.dumps(document))
    (stay,) = read_log(file).stays.itertuples()
    assert (stay.arrival, stay.departure, stay.energy_kwh) == (HOURS[8], HOURS[12], 15.5)
    assert (stay.driver, cosim.inspect(file)["sessions"]) == ("card", 1)


def test_pages_make_one_log_and_a_part_says_so(file_of):
    stays = [{"start": f"{t}", "end": f"{t + 9 * HOUR}", "kWh": 5} for t in HOURS[:4]]
    pages = [
        {"_items": stays[:2], "_links": {"next": {"href": "p2"}}, "_meta": {"page": 1, "total": 4}},
        {"_items": stays[2:], "_links": {}, "_meta": {"page": 2, "total": 4}},
    ]
    for page in pages:
        assert "2 of 4 records" in cosim.inspect(file_of(json.dumps(page)))["notes"][0]
    for lines in (map(json.dumps, pages), [json.dumps(pages)]):
        facts = cosim.inspect(file_of(*lines))
        assert (facts["sessions"], "paged" in " ".join(facts["notes"])) == (4, False)


def test_parquet_keeps_zones_gaps_and_types(tmp_path):
    file = tmp_path / "table.parquet"
    times = pd.date_range("2026-10-25", periods=25, freq="h", tz="Europe/Oslo")
    values = np.append(np.arange(24) + 0.125, np.nan).astype(np.float32)
    pd.DataFrame({"load_kw": values}, index=times).to_parquet(file)
    assert hourly_kw(file, times[0]) == values[:23].tolist()
    assert cosim.inspect(file)["gaps"] == 1
    stays = {
        "arrival": HOURS[:3].tz_localize(None),
        "duration": pd.to_timedelta([1.5, None, 50], "h"),
        "energy": [{"kwh": 1.5}, None, {"kwh": 30}],
        "driver": pd.Categorical(["a", None, "b"]),
        "tags": [[1], None, []],
    }
    pd.DataFrame(stays, index=[5, 9, 11]).to_parquet(file)
    log = read_log(file).stays
    assert ((log.departure - log.arrival) / HOUR).tolist() == [1.5, 50]
    assert (log.energy_kwh.tolist(), log.driver.tolist()) == ([1.5, 30], ["a", "b"])
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(cosim.InputError, match="not readable Parquet"):
        cosim.inspect(file)
