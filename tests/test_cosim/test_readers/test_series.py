import struct

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from worlds import one_site, shared_file

import cosim
from cosim.readers.options import Reading
from cosim.readers.series import read_series
from cosim.readers.time_series import TimeSeries
from cosim.running.runs import simulate
from cosim.world.inputs import read_inputs


@pytest.fixture
def write(tmp_path):
    def write(*lines):
        (tmp_path / "series.csv").write_text("\n".join(lines))
        return tmp_path / "series.csv"

    return write


def hourly(header, start, values):
    times = pd.date_range(start, periods=len(values), freq="h")
    return [header, *(f"{time},{value}" for time, value in zip(times, values, strict=True))]


@pytest.mark.parametrize("header", ["Time (CET/CEST)", "Time"])
@pytest.mark.parametrize(
    ("day", "rows"),
    [
        ("29.03.2026", [(1, "1"), (2, ""), (3, "2"), (4, "-3")]),
        ("25.10.2026", [(1, "1"), (2, "2"), (2, "-3")]),
    ],
)
def test_intervals_across_clock_changes(write, header, day, rows):
    lines = (f'"{day} {h:02}:00 - {day} {h + 1:02}:00","{value}","EUR"' for h, value in rows)
    series = read_series(write(f'"{header}","Price [EUR/MWh]","Currency","BZN|FI"', *lines))
    assert (series.values.tolist(), series.step_s, series.unit) == ([1, 2, -3], 3600, "EUR/MWh")


def test_an_interval_of_an_hour_fills_four_quarters(write):
    spans = [("00:00", "01:00"), ("01:00", "01:15"), ("01:15", "01:30")]
    lines = (f"2026-01-05 {a} - 2026-01-05 {b},{n}" for n, (a, b) in enumerate(spans))
    assert read_series(write("MTU,MW", *lines)).values.tolist() == [0, 0, 0, 0, 1, 2]


def test_a_row_a_day_in_excel_2_whose_spare_cells_hold_zero(tmp_path):
    rows = [
        ["All values are in kW"],
        ["dd", "mm", "yyyy", *(f"{hour}:00" for hour in range(1, 25)), '3:00"'],
        [24, 10, 2026, *range(1, 25), 0],
        [25, 10, 2026, 25, 26, 27, *range(29, 50), 28],
    ]
    content = b"\x09\x00\x04\x00\x07\x00\x10\x00"
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            is_text = isinstance(cell, str)
            body = bytes([len(cell)]) + cell.encode() if is_text else struct.pack("<d", cell)
            content += struct.pack("<HHHH3x", 3 + is_text, len(body) + 7, row, column) + body
    (tmp_path / "load.xls").write_bytes(content + b"\x0a\x00\x00\x00")
    series = read_series(tmp_path / "load.xls")
    assert (series.values.tolist(), series.unit) == (list(range(1, 50)), "kW")
    assert f"{series.start:%d %H:%M}" == "24 00:00"


@pytest.mark.parametrize(
    "lines",
    [
        ["Date,Hour Ending,MW", *(f"2026-01-05,{h + 1},{h}" for h in range(24))],
        ["日期,时间,负荷(MW)", *(f"2026/1/5,{h + 1}:00,{h}" for h in range(24))],
        [
            "Date," + ",".join(f"H{h + 1}" for h in range(24)),
            "2026-01-05," + ",".join(map(str, range(24))),
        ],
        ["time;MW", *(f"2026-01-05 {h}:00;{h},0" for h in reversed(range(24)))],
        ["period end,MW", *(f"2026-01-05 {h + 1}:00,{h}" for h in range(24))],
        [f"2026-01-05 {h}:00,{h}" for h in range(24)],
    ],
)
def test_layouts_of_one_day(write, lines):
    series = read_series(write(*lines))
    assert (series.values.tolist(), series.start) == (list(range(24)), pd.Timestamp("2026-01-05"))


@pytest.mark.parametrize(
    "label", ["{0}", "{1}", "{0}:00", "{0}:00-{1}:00", "{0:02}:00 - {1:02}:00"]
)
def test_a_day_without_a_date_repeats(write, label):
    file = write("hour,cents/kWh", *(f"{label.format(h, h + 1)},{h}" for h in range(24)))
    prices = cosim.run(one_site() | {"prices": {"per_kwh": {"file": file}}}).timeseries
    assert prices.price_per_kwh.tolist() == pytest.approx(prices.time.dt.hour / 100)


def test_a_meters_intervals_are_no_charging_log(write):
    rows = (f"2026-01-05 {h}:00,2026-01-05 {h + 1}:00,{h}" for h in range(9))
    assert cosim.inspect(write("from,to,kWh", *rows))["kind"] == "series"


def test_a_column_a_date_ends_at_midnight(write):
    series = read_series(write(",8/1/2017,8/2/2017", "12:00:00,1,4", "18:00:00,2,5", "0:00:00,3,6"))
    np.testing.assert_array_equal(series.values, [1, 2, 3, np.nan, 4, 5, 6])


def test_arrays(tmp_path):
    signal = np.arange(49.0)
    savemat(tmp_path / "days.mat", {"D": np.column_stack([signal[:25], signal[24:]])})
    series = read_series(tmp_path / "days.mat")
    assert (series.values.tolist(), series.step_s) == (list(range(48)), 3600)
    savemat(tmp_path / "bare.mat", {"x": signal}, do_compression=True)
    with pytest.raises(cosim.InputError, match="--step-s"):
        read_series(tmp_path / "bare.mat")
    assert read_series(tmp_path / "bare.mat", Reading(step_s=2)).resampled(4).values[1] == 2.5


def test_gaps_are_never_zero(write):
    lines = hourly("time,kW", "2026-01-05", [1, "-", 3, 4, 5, -9999, 0])
    series = read_series(write(*lines[:4], *lines[5:]))
    np.testing.assert_array_equal(series.values, [1, np.nan, 3, np.nan, 5, np.nan, 0])
    bare = read_series(write("kW", "1,5", "", "2,5"), Reading(step_s=60))
    np.testing.assert_array_equal(bare.values, [1.5, np.nan, 2.5])


@pytest.mark.parametrize("seed", range(5))
def test_resampling_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    old_s, new_s = map(int, random.integers(1, 40, 2))
    values = random.normal(size=10 * new_s)
    values[random.integers(len(values))] = np.nan
    expected = values.repeat(old_s).reshape(-1, new_s).mean(axis=1)
    np.testing.assert_allclose(
        TimeSeries(values, old_s).resampled(new_s).values, expected, atol=1e-9
    )


def test_a_scenario_converts_units_and_keeps_energy(write):
    values = np.random.default_rng(0).integers(-50, 300, 96)
    file = write(*hourly("time,Price (USD/MWh)", "2026-03-01", values))
    world = one_site(step_minutes=45, days=1.5) | {"prices": {"per_kwh": {"file": file}}}
    assert cosim.run(world).timeseries.price_per_kwh.mean() == pytest.approx(
        values[36:72].mean() / 1000
    )
    file = write(*hourly("time,Energy (MWh)", "2019-07-01", range(72)))
    world = one_site() | {"base_load": {"shape": {"file": file, "first_day": "2019-07-02"}}}
    inputs = read_inputs(cosim.load_scenario(world))
    file.unlink()  # no run reads it again
    assert simulate(inputs)[0].conditions.base_load_kw[:2] == pytest.approx([36_000, 37_000])


def test_a_run_without_a_zone_keeps_to_the_wall_clock_after_a_change(write):
    times = pd.date_range("2026-03-28", periods=95, freq="h", tz="Europe/Oslo")
    file = write("time,USD/kWh", *(f"{time},{time.hour}" for time in times))
    world = one_site(days=2) | {"prices": {"per_kwh": {"file": file, "first_day": "2026-03-28"}}}
    assert cosim.run(world).timeseries.price_per_kwh.tolist()[-12:] == list(range(12))


@pytest.mark.parametrize(
    ("header", "start", "cause", "mend"),
    [
        (
            "t,price",
            "2026-03-02",
            "names no unit.*per_kwh.unit",
            {"prices.per_kwh.unit": "USD/kWh"},
        ),
        ("t,EUR/kWh", "2026-03-02", "is in EUR", {"prices.currency": "EUR"}),
        ("t,USD/kWh", "2021-03-02", "does not cover", {"prices.per_kwh.first_day": "2021-03-02"}),
        (
            "t,USD/kWh",
            "2026-03-01",
            "from 2026-03-03 12:00",
            {"prices.per_kwh.gaps": "interpolate"},
        ),
    ],
)
def test_a_scenario_stops_until_the_named_key_is_set(write, header, start, cause, mend):
    file = write(*hourly(header, start, [2] * 60 + ["-"] + [2] * 30))
    world = one_site() | {"prices": {"per_kwh": {"file": file}}}
    with pytest.raises(cosim.InputError, match=cause):
        cosim.run(world)
    assert set(cosim.run(world, overrides=mend).timeseries.price_per_kwh) == {2}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("series/elia_load_2014.xls", [35_040, 5_895_235, 12_736_110, "kW"]),
        ("series/entsoe_load_2019.csv", [8760, 4333, 9924, "MW"]),
        ("series/entsoe_prices_2021.csv", [8760, -1.41, 1000.07, "EUR/MWh"]),
        ("series/smard_prices_2024_head.csv", [744, -4.84, 150.09, "€/MWh"]),
        ("series/nyiso_load_2017-11-22.csv", [288, 1062.1, 1589.8, "MW"]),
        ("series/pvwatts_8760.csv", [8760, 0, 3333.333, "W"]),
        ("series/pvgis_hourly.json", [10, 0, 3950.1, "W"]),
        ("series/pvgis_hourly.csv", [14, 0, 26.71, "W/m2"]),
    ],
)
def test_real_series(name, expected):
    facts = cosim.inspect(shared_file(f"data/{name}"))
    assert [facts[key] for key in ("values", "min", "max", "unit", "gaps")] == [*expected, 0]


def test_real_regulation_files():
    means = read_series(shared_file("data/regulation/PJM_RegD_1week.mat")).resampled(300).values
    assert (len(means), round(means.std(), 3)) == (7 * 288, 0.218)
    assert np.corrcoef(means[1:], means[:-1])[0, 1] == pytest.approx(0.14, abs=0.005)
    signal = cosim.inspect(shared_file("data/regulation/pjm_signal_2017-08_2x8h.csv"))
    assert (signal["values"], signal["start"]) == (2 * 14_401, "2017-08-01T16:00:00")
    market = shared_file("data/regulation/pjm_regulation_market_results.xlsx")
    assert cosim.inspect(market, columns={"value": "reg_ccp"})["values"] == 744
