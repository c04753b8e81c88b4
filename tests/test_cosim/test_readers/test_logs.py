import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from worlds import shared_file

import cosim
from cosim.base import limits
from cosim.readers.logs import read_log
from cosim.readers.options import Reading

STAYS = [
    ("2026-03-02 08:15", "2026-03-02 17:30", 12.5),
    ("2026-03-13 19:05", "2026-03-14 07:45", 30.0),
]
PLAIN = "id,arrival,departure,energy_kwh\n" + "".join(
    f"s{n},{a},{d},{e}\n" for n, (a, d, e) in enumerate(STAYS)
)


@pytest.fixture
def read(tmp_path):
    def read(content, **reading):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(tmp_path / "log", Reading(**reading))

    return read


def figures(log):
    return [
        (f"{stay.arrival:%Y-%m-%d %H:%M}", f"{stay.departure:%Y-%m-%d %H:%M}", stay.energy_kwh)
        for stay in log.stays.itertuples()
    ]


def with_times(form):
    rows = (f"{pd.Timestamp(a):{form}}\t{pd.Timestamp(d):{form}}\t{e}\n" for a, d, e in STAYS)
    return "Start\tEnd\tkWh\n" + "".join(rows)


CHINESE = """订单号,充电开始时间,充电结束时间,充电电量(度),电费(元)
甲,2026年3月2日 8时15分,2026年3月2日 下午5:30,12.5,9
乙,2026/3/13 19:05,2026/3/14 7:45,30,9
"""
EXPORTS = {
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "gbk": CHINESE.encode("gbk"),
    "french": PLAIN.replace(",", ";")
    .replace(".", ",")
    .replace("arrival;departure;energy_kwh", "Début;Fin;Énergie (kW·h)")
    .encode("cp1252"),
    "titles": "Sessions, by site, for March\nExported:,2026-04-01\n\n"
    + PLAIN.replace("\ns1", "\n,,,\n\ns1"),
    "two files joined": PLAIN.replace("\ns1", "\n\ufeffid,arrival,departure,energy_kwh\ns1"),
    "row of units": PLAIN.replace("energy_kwh\n", "energy\ntext,,,[kWh]\n"),
    "units in cells": PLAIN.replace("energy_kwh", "energy")
    .replace("12.5", "12.5 kWh")
    .replace("30.0", "30000 Wh"),
    "MWh": PLAIN.replace("energy_kwh", "EnergyMWh")
    .replace("12.5", "0.0125")
    .replace("30.0", "3e-2"),
    "apart": "START DATE|START TIME|Connected Time|END DATE|END TIME|Energy (Wh)\n"
    "03/02/2026|8:15 AM|9:15:00|03/02/2026|5:30 PM|12,500.0\n"
    "03/13/2026|7:05 PM|12:40:00|03/14/2026|7:45 AM|30,000.0\n",
    "one date": "Date,From,To,kWh\n2026-03-02,08:15,17:30,12.5\n2026-03-13,19:05,07:45,30\n",
    "meter": "connection start,connection end,meterStart (Wh),meterStop (Wh)\n"
    "2026-03-02T08:15,2026-03-02T17:30,100000,112500\n2026-03-13T19:05,2026-03-14T07:45,5,30005\n",
    "duration": "plugged in,Charging time,Total duration,kWh\n"
    "2026-03-02 08:15,1:00:00,9h 15m,12.5\n2026-03-13 19:05,1:00:00,12:40,30\n",
    "german": "Startzeit;Endzeit;Energie [kWh]\n02.03.2026, 08:15 Uhr;02.03.2026, 17:30 Uhr;12,5\n"
    "13.03.2026, 19:05 Uhr;14.03.2026, 07:45 Uhr;30\n",
    "unix": "start,stop,Wh\n1772439300,1772472600,12500\n1773428700,1773474300,30000\n",
    "minutes": "start,Stay (min),kWh\n2026-03-02 08:15,555,12.5\n2026-03-13 19:05,760,30\n",
    "spreadsheet days": "start,end,kWh\n46083.34375,46083.729166667,12.5\n"
    "46094.795138889,46095.322916667,30\n",
    "nested json": json.dumps(
        {"data": [{"time": {"start": a, "end": d}, "kwh": e} for a, d, e in STAYS]}
    ),
    "json lines": "\n".join(json.dumps({"start": a, "end": d, "kwh": e}) for a, d, e in STAYS),
    **{
        form: with_times(form)
        for form in (
            *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H.%M", "%d-%b-%y %H:%M:%S"),
            *("%Y%m%dT%H%M%SZ", "%B %d, %Y at %I:%M %p", "%a, %d %b %Y %H:%M:%S -0500"),
            *("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)", "%Y%m%d%H%M%S"),
            *("%a %b %d %H:%M:%S PST %Y", "%Y-%m-%d %H:%M:%S.%f Europe/Oslo"),
        )
    },
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_form_gives_the_same_stays(read, name):
    log = read(EXPORTS[name])
    assert (figures(log), log.dropped_lines) == (STAYS, {})


def test_a_workbook_with_two_tables_needs_its_sheet_named(read, tmp_path):
    def sheet(text):
        rows = (
            "".join(f'<c t="inlineStr"><is><t>{cell}</t></is></c>' for cell in line.split(","))
            for line in text.splitlines()
        )
        return (
            f"<worksheet><sheetData><row>{'</row><row>'.join(rows)}</row></sheetData></worksheet>"
        )

    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        link = '<Relationship Id="{}" Type="{}/{}" Target="{}"/>'
        base = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        root = link.format("w", base, "officeDocument", "xl/workbook.xml")
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        links = "".join(link.format(n, base, "worksheet", f"worksheets/{n}.xml") for n in "ab")
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        names = "".join(f'<sheet name="{n}" r:id="{n}"/>' for n in "ab")
        book.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{base}"><sheets>{names}</sheets></workbook>'
        )
        book.writestr("xl/worksheets/a.xml", sheet(PLAIN.replace("12.5", "1")))
        book.writestr("xl/worksheets/b.xml", sheet(PLAIN))
    content = (tmp_path / "book.xlsx").read_bytes()
    with pytest.raises(cosim.InputError, match=r"sheets 'a', 'b'\. Choose one with --sheet"):
        read(content)
    assert figures(read(content, sheet="b")) == STAYS


@pytest.mark.parametrize(
    ("text", "cause", "reading", "expected"),
    [
        (
            "start,end,kWh\n01/02/2026 08:00,01/02/2026 09:00,5",
            "date order is ambiguous.*line 2.*--date-order",
            {"date_order": "mdy"},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5),
        ),
        (
            "start,end,energy\n2026-01-02 08:00,2026-01-02 09:00,5000",
            "unit of 'energy' is unknown.*--unit",
            {"unit": "wh"},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5),
        ),
        (
            "start;end;kWh\n2026-01-02 08:00;2026-01-02 09:00;5.125",
            "'5.125' may be a decimal mark.*--decimal",
            {"decimal": ","},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5125),
        ),
        (
            "start a,start b,end,kWh\n2026-01-02 07:00,2026-01-02 08:00,2026-01-02 09:00,5",
            "arrival is ambiguous: 'start a', 'start b'.*--column arrival=HEADER",
            {"columns": {"arrival": "START_B"}},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5),
        ),
        (
            "start,end,kWh\n2026-01-02 08:00,2026-01-02 08:00Z,5",
            "line 2: this time has no offset.*--time-zone",
            {"time_zone": "Europe/Oslo"},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5),
        ),
        (
            "start,end,kWh\n2026-01-02 08:00 CST,2026-01-02 09:00 CST,5",
            "several time zones are called CST",
            {"time_zone": "Asia/Shanghai"},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5),
        ),
        (
            "start,duration,kWh\n2026-01-02 08:00,60,5",
            "unit of 'duration' is unknown.*--duration-unit",
            {"duration_unit": "min"},
            ("2026-01-02 08:00", "2026-01-02 09:00", 5),
        ),
    ],
)
def test_doubt_stops_and_the_named_option_settles_it(read, text, cause, reading, expected):
    with pytest.raises(cosim.InputError, match=cause):
        read(text)
    assert figures(read(text, **reading)) == [expected]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_times("%d/%m/%Y %H:%M").replace("14/03", "03/14"), "mixes date orders"),
        (with_times("%Y-%m-%d"), "has dates but no time of day"),
        (PLAIN.replace("12.5", "12,5"), "line 2: it has more cells than the header"),
        (PLAIN.replace("s0", '"s0'), "line 2: a quotation mark is never closed"),
        (PLAIN.replace("s0", '"s0').replace("s1", 's1"'), "line 2: a quotation mark swallows"),
        (PLAIN.replace("03-02 08", "02-30 08"), "line 2: arrival .* is '2026-02-30 08:15'"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        read(text)


def test_impossible_rows_are_dropped_by_reason_and_line(read):
    a, d = "2026-03-02 08:00", "2026-03-02 09:00"
    log = read(
        f'title\nid,arrival,departure,energy_kwh\n"two\nlines",{a},{d},0\n\nb,{a},NA,1\nc,{a},{a},1\n'
        f"d,{a},{d},-1\ne,{a},{d},-\nf,{a},{d},1\nf,{a},{d},1\ng,{a},{d},1\n"
        f"h,{a},2026-06-02 09:00,1\ni,{a},2026-03-02 08:01,50"
    )
    assert log.stays.id.tolist() == ["two\nlines", "f", "g", "h", "i"]
    assert {reason: lines.tolist() for reason, lines in log.dropped_lines.items()} == {
        "missing time": [6],
        "does not end after it starts": [7],
        "negative energy": [8],
        "missing energy": [9],
        "duplicate": [11],
    }
    assert "longer than 30 days (line 13)" in log.notes[-2]
    assert "above 1,000 kW (line 14)" in log.notes[-1]


@pytest.mark.parametrize(
    ("start", "end", "zone", "hours"),
    [
        ("2026-03-28 22:00", "2026-03-29 06:00", None, 8),
        ("2026-03-28 22:00", "2026-03-29 06:00", "Europe/Oslo", 7),
        ("2026-10-24 22:00", "2026-10-25 06:00", "Europe/Oslo", 9),
        ("2026-10-25 02:45", "2026-10-25 02:15", "Europe/Oslo", 0.5),
        ("2026-10-25 02:45+02:00", "2026-10-25 02:15+01:00", None, 0.5),
        ("2026-11-01 01:30 PDT", "2026-11-01 01:30 PST", None, 1),
    ],
)
def test_a_stay_across_a_clock_change_keeps_its_true_length(read, start, end, zone, hours):
    (stay,) = read(f"start,end,kWh\n{start},{end},1", time_zone=zone).stays.itertuples()
    assert stay.departure - stay.arrival == pd.Timedelta(hours=hours)


@pytest.mark.parametrize(
    ("header", "energy_kwh"),
    [
        *((header, 5) for header in ("El K Wh", "energy_k_wh", "ENERGYKWH", "Energy (kW h)")),
        *((header, 0.005) for header in ("energyWh", "Energy [W·h]", "Block Wh")),
        *((header, 5000) for header in ("energy_m_wh", "电量(兆瓦时)")),
    ],
)
def test_units_in_any_spelling(read, header, energy_kwh):
    log = read(f"start,end,{header}\n2026-01-02 08:00,2026-01-02 09:00,5")
    assert log.stays.energy_kwh.tolist() == [energy_kwh]


def test_a_total_stands_and_a_meter_that_differs_is_noted(read):
    log = read(
        "start,end,Meter start kWh,Meter end kWh,kWh\n2026-01-02 08:00,2026-01-02 09:00,10,19,5"
    )
    assert log.stays.energy_kwh.tolist() == [5]
    assert "differs from the meter (line 2)" in log.notes[0]


def test_the_size_limit_holds_for_what_a_file_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(cosim.InputError, match=r"larger than the limit of 0\.01 MB, unpacked"):
        read(gzip.compress(PLAIN.encode() * 1000, mtime=0))


@pytest.mark.parametrize(
    ("name", "rows", "kept", "energy_kwh", "left_early"),
    [
        ("acn_office1.json", 1481, 1481, 25_099.697, 0.442),
        ("acn_caltech_2020_nested.csv", 2466, 2466, 20_186.640, 0.434),
        ("acn_jpl_2019_sustaingym.csv.gz", 6026, 6026, 86_060.440, 0.338),
        ("boulder_2021_head.csv", 8835, 8767, 64_070.708, None),
        ("dundee_2017_head.csv", 8230, 8050, 65_760.516, None),
        ("gatech_station_data_dataverse.csv", 3395, 3395, 19_723.690, None),
        ("norway_charging_reports.csv", 6878, 6827, 87_107.300, None),
        ("cary_head.csv", 7874, 7113, 66_862.167, None),
        ("epfl_level3_sessions.xlsx", 1878, 1878, 60_441.936, None),
    ],
)
def test_real_exports(name, rows, kept, energy_kwh, left_early):
    facts = cosim.inspect(shared_file(f"data/sessions/{name}"))
    found = [facts[key] for key in ("rows", "sessions", "energy_kwh", "left_early")]
    assert found == pytest.approx([rows, kept, energy_kwh, left_early], abs=1e-3)


@pytest.mark.parametrize(
    ("header", "cell", "hours"),
    [
        ("Duration (dd:hh:mm)", "01:02:15", 26.25),
        ("Duration (min)", "45:00", 0.75),
        ("Duration", "45:00", 45),
    ],
)
def test_a_duration_follows_its_header(read, header, cell, hours):
    stays = read(f"Start,{header},kWh\n2026-03-13 08:00,{cell},5\n").stays
    assert stays.departure[0] - stays.arrival[0] == pd.Timedelta(hours=hours)


def test_no_stay_is_silently_shorter_than_a_duration_in_its_row(read):
    idle = "Start,Duration (h),Parking time (h),kWh\n2026-03-13 08:00,9,5,12\n"
    with pytest.raises(cosim.InputError, match=r"'Duration \(h\)' is longer.*--column duration"):
        read(idle)
    assert figures(read(idle, columns={"duration": "Duration (h)"}))[0][1] == "2026-03-13 17:00"
    days = read("Date,Start time,End time,Duration,kWh\n2026-03-13,17:00,19:00,50:00:00,12\n")
    assert "'Duration' is longer than the stay (line 2)" in days.notes[0]


def test_added_energy_goes_before_a_running_total(read):
    header = "Start,End,Energy added (kWh),Total energy (kWh)\n"
    assert figures(read(header + "2026-03-13 08:00,2026-03-13 17:00,12.5,530\n"))[0][2] == 12.5


def test_idle_time_is_never_the_stay(read):
    row = "\n2026-03-13 08:00,2026-03-13 09:00,40000,5"
    assert read("Start,End,Durée inactivité (s),kWh" + row).notes == []
    with pytest.raises(cosim.InputError, match="clearly the departure"):
        read("Start,Paid,Idle duration (s),kWh" + row)


def test_a_spreadsheets_days_beside_times_of_day(read):
    text = "Start date,Start time,End date,End time,kWh\n46083,08:15,46083,17:30,12.5"
    assert figures(read(text)) == STAYS[:1]


@pytest.mark.parametrize("form", ["userInputs/{}/", "userInputs.{}.", "userInputs[{}]."])
def test_of_inputs_in_columns_the_later_holds(read, form):
    inputs = (
        form.format(n) + name for n in (0, 1) for name in ("modifiedAt", "requestedDeparture")
    )
    row = ",".join(f"2026-03-02 {hour}:00" for hour in (8, 14, 10, 13, 8, 17))
    log = read(f"kWh,Start,End,{','.join(inputs)}\n5,{row}")
    assert log.declarations.departure.dt.hour.tolist() == [17, 13]


def three_stays(header, energy, rating):
    rows = (f"\n2026-03-0{n} 08:00,2026-03-0{n} 16:00,{energy},{rating}" for n in (2, 3, 4))
    return f"Start,End,{header}" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "energy", "rating", "reading", "noted"),
    [
        ("TotalEnergy,MaxPower", 11_000, 3700, {}, 2),
        ("TotalEnergy,Limit", 11_000, 3700, {"unit": "Wh", "columns": {"max_kw": "Limit"}}, 1),
        ("kWh,max_kw", 11, 3700, {}, 1),
        ("kWh,Max power (W)", 11, 3.7, {}, 1),
        ("Energy (Wh),Max power (W)", 11_000, 3700, {}, 0),
    ],
)
def test_a_rating_that_is_a_thousand_times_off(read, header, energy, rating, reading, noted):
    log = read(three_stays(header, energy, rating), **reading)
    assert (log.stays.energy_kwh[0], log.stays.max_kw[0], len(log.notes)) == (11, 3.7, noted)


def test_an_energy_that_is_a_thousand_times_off_stops_until_its_unit_is_given(read):
    text = three_stays("kWh,max_kw", 11_000, 3700)
    with pytest.raises(cosim.InputError, match=r"thousand times too much.*--unit Wh"):
        read(text)
    assert read(text, unit="Wh").stays.max_kw[0] == 3.7
    assert read(text, unit="kWh").stays.max_kw[0] == 3700  # a ferry


def log_of(arrivals, written):
    stays = ((t, t + pd.Timedelta(hours=8)) for t in arrivals)
    return "Start,End,kWh\n" + "".join(f"{written(a)},{written(d)},5\n" for a, d in stays)


@pytest.mark.parametrize("others", ["%F %R", "%d/%m/%Y %R"])
@pytest.mark.parametrize(
    ("first", "days", "is_sorted"),
    [
        ("2025-03-01 09:00", 20, False),
        ("2025-03-01 09:00", 20, True),
        ("2025-01-01 22:00", 365, True),
    ],
)
def test_dates_that_a_spreadsheet_half_swapped(read, first, days, is_sorted, others):
    def written(time):
        return f"{time:{'%Y-%d-%m %R' if time.day <= 12 else others}}"

    arrivals = list(pd.date_range(first, periods=days))
    arrivals.sort(key=lambda t: f"{t:%d-%m}" if is_sorted and t.day <= 12 else f"{t:%m-%d}")
    log = read(log_of(arrivals, written))
    assert (log.stays.arrival.tolist(), "swapped" in log.notes[0]) == (arrivals, True)
    if others == "%F %R":
        assert "swapped" not in " ".join(read(log_of(arrivals, written), date_order="ymd").notes)


def test_half_swapped_dates_in_a_spreadsheets_own_form(read):
    arrivals = pd.date_range("2025-03-01 09:00", periods=20)
    text = log_of(arrivals, lambda t: f"{t:{'%m.%d' if t.day <= 12 else '%d.%m'}.%Y %R}")
    assert read(text).stays.arrival.tolist() == arrivals.tolist()
    assert read(text, date_order="dmy").stays.arrival[0].month == 1


def test_sound_dates_are_not_swapped(read):
    random = np.random.default_rng(0)
    for _ in range(40):
        hours = random.integers(0, 24 * random.integers(5, 800), random.integers(4, 30))
        hours = np.sort(hours) if random.random() < 0.5 else hours
        arrivals = pd.Timestamp("2025-01-01") + pd.to_timedelta(pd.unique(hours), "h")
        assert read(log_of(arrivals, str)).stays.arrival.tolist() == arrivals.tolist()
