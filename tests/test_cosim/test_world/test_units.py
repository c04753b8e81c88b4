import dataclasses

import numpy as np
import pandas as pd
import pytest
from adequacy import exact_indices, plate
from worlds import exact_fleet, finished

import cosim
from cosim.audit import audit
from cosim.base.timeline import HOUR_MS
from cosim.behaviour.outages import down_ms, draw_outages
from cosim.behaviour.streams import Streams
from cosim.scenario.failures import Failures

LOSS = ("loss_of_load_h", "energy_not_served_mwh", "loss_of_load_events")
FRAIL = (4, 0.05, 6, 2)


class Watcher(cosim.DispatcherPolicy):
    def __init__(self):
        type(self).seen = []

    def plan(self, now):
        self.seen.append(now)
        return {}


def test_outages_start_stationary_and_last_as_long_as_they_should():
    failures, end_ms = Failures(mean_up_h=30, mean_down_h=10), 200 * HOUR_MS
    outages = draw_outages(failures, 2000, end_ms, Streams(0))
    assert (outages["start_ms"] == 0).sum() / 2000 == pytest.approx(0.25, abs=0.035)
    assert down_ms(outages, end_ms) / (2000 * end_ms) == pytest.approx(0.25, abs=0.01)
    length_h = (outages["end_ms"] - outages["start_ms"]) / HOUR_MS
    assert (length_h.mean(), length_h.std()) == pytest.approx((10, 10), rel=0.05)


def test_more_things_or_a_longer_run_leave_the_luck_as_it_is():
    failures = Failures(mean_up_h=3, mean_down_h=1)
    few = draw_outages(failures, 3, 50 * HOUR_MS, Streams(1))
    many = draw_outages(failures, 5, 900 * HOUR_MS, Streams(1))
    assert len(few) > 20
    assert (few == many[(many["thing"] < 3) & (many["start_ms"] < 50 * HOUR_MS)]).all()


def test_the_test_system_has_its_published_load_and_exact_indices():
    load_mw = cosim.run("adequacy").timeseries.base_load_kw.to_numpy() / 1000
    assert (len(load_mw), round(load_mw.sum())) == (8736, 15_297_075)
    exact = exact_indices(cosim.load_scenario("adequacy"), load_mw)
    assert exact["loss_of_load_h"] == pytest.approx(9.394175, abs=1e-6)
    assert exact["energy_not_served_mwh"] == pytest.approx(1176.298, abs=1e-3)
    assert exact["loss_of_load_events"] == pytest.approx(2.02, abs=5e-3)


def test_a_study_at_another_peak_covers_the_convolution():
    scenario = cosim.load_scenario("adequacy", {"base_load.peak_kw": 3_200_000})
    exact = exact_indices(scenario, cosim.run(scenario).timeseries.base_load_kw.to_numpy() / 1000)
    study = cosim.study(scenario, runs=200, workers=1)
    assert not study.runs.audit_violations.any()
    for name, value in exact.items():
        estimate = study.estimate(name).iloc[0]
        assert 0.7 * value < estimate.low < value < estimate.high < 1.4 * value


def test_a_run_loses_the_load_that_its_table_of_outages_leaves_unserved():
    load_kw = np.linspace(90, 190, 24)
    result = cosim.run(plate(load_kw, FRAIL, days=3))
    outages, start = result.tables["outages"], result.timeseries.time[0]
    times = start + pd.to_timedelta(np.arange(0.5, 72 * 3600), unit="s")
    down_mw = sum(
        row.capacity_mw * ((times >= row.start) & ~(times >= row.end))
        for row in outages.itertuples()
    )
    shed_mw = np.maximum(load_kw[times.hour] / 1000 - 0.2 + down_mw, 0).round(9)
    events = (np.diff((shed_mw > 0).astype(int), prepend=0) > 0).sum()
    assert events > 3
    assert [result.metrics[name] for name in LOSS] == pytest.approx(
        [(shed_mw > 0).sum() / 3600, shed_mw.sum() / 3600, events], rel=1e-3
    )
    table = result.tables["loss_of_load"]
    assert [table.hours.sum(), table.energy_not_served_mwh.sum(), len(table)] == pytest.approx(
        [result.metrics[name] for name in LOSS]
    )
    assert result.timeseries.shed_mw.sum() == pytest.approx(table.energy_not_served_mwh.sum())


def test_one_block_gives_what_period_after_period_does():
    scenario = plate(np.linspace(90, 190, 24), FRAIL, days=3)
    block, stepped = (
        cosim.run(scenario, overrides={"dispatcher.rolling": each}) for each in ("none", Watcher)
    )
    assert len(Watcher.seen) == 72
    for name, table in block.tables.items():
        pd.testing.assert_frame_equal(table, stepped.tables[name])


def test_a_dispatcher_sees_what_is_down_at_that_instant():
    result = cosim.run(plate(120, FRAIL, dispatcher={"rolling": Watcher}))
    outages = result.tables["outages"]
    assert len(outages) > 5
    for now, time in zip(Watcher.seen, result.timeseries.time, strict=True):
        down = set(outages.name[(outages.start <= time) & ~(outages.end <= time)])
        assert set(np.array(now.supply.name)[~now.supply.is_up]) == down
        assert now.margin_kw == pytest.approx(200 - 50 * len(down) - 120)


def test_loss_of_load_does_not_hang_on_the_step():
    fleet = exact_fleet(8.3, 17, 23, vehicles=3)
    figures = [
        cosim.run(
            plate(
                np.linspace(90, 190, 96),
                FRAIL,
                step_minutes=step_minutes,
                aggregators={"site": {"fleets": {"cars": fleet}}},
            )
        ).metrics
        for step_minutes in (5, 45, 60)
    ]
    assert figures[0]["loss_of_load_events"]
    for other in figures[1:]:
        assert [other[name] for name in LOSS] == pytest.approx([figures[0][name] for name in LOSS])


def test_charging_adds_to_the_load_for_just_as_long_as_it_lasts():
    site = {"fleets": {"cars": exact_fleet(8.5, 17, 12)}}
    metrics = cosim.run(plate(96, (1, 0.1), aggregators={"site": site})).metrics
    assert [metrics[name] for name in LOSS] == pytest.approx([1.2, 1.2 * 0.006, 1])


def test_a_load_equal_to_the_capacity_is_served():
    assert cosim.run(plate(300, (3, 0.1))).metrics["loss_of_load_h"] == 0


def test_the_audit_finds_a_failed_unit_that_gives_power():
    simulation = finished(plate(190, FRAIL))
    assert not any(audit(simulation).values())
    balance = simulation.supply.balance
    simulation.supply.balance = dataclasses.replace(balance, available_mw=balance.load_mw + 1)
    assert audit(simulation)["failed_units_give_nothing"]
    simulation.supply.balance = dataclasses.replace(balance, load_mw=balance.load_mw / 2)
    assert audit(simulation)["load_is_served_or_shed"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"units.u0.failures.mean_up_h": 0}, "units.u0.failures.mean_up_h"),
        ({"units.u0.failures.mean_down_h": -4}, "units.u0.failures.mean_down_h"),
        ({"units.u0.failures": {"mean_up_h": 1e-9, "mean_down_h": 1e-9}}, "Lengthen mean_up_h"),
        ({"units.u0.capacity_mw": None}, "needs capacity_mw"),
        ({"grid.network": "ieee30"}, "has units of its own"),
    ],
)
def test_bad_units_are_refused_with_the_place(overrides, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.run(plate(120, FRAIL), overrides=overrides)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (plate(201, FRAIL), "even when all are up"),
        (plate(1, FRAIL), "peak_kw in kW"),
        (plate(120, (4, 0.05, 2, 6)), "not swapped"),
        (plate(120, (4, 0.05)), "always up"),
        (plate(120, (0, 0.05, 6, 2)), "even when all are up"),
    ],
)
def test_doubtful_units_get_a_note(scenario, words):
    assert words in " ".join(cosim.run(scenario).summary["notes"])
