"""Indices by day, the largest value that meets a target, and what limits a feeder."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from feeders import village, world
from worlds import IDEAL, exact_fleet

import cosim
from cosim.base.timeline import HOUR_MS, Timeline
from cosim.report.run_text import caveats, headline_figures
from cosim.results.violations import whole_days
from cosim.studies import report_text
from cosim.studies.report import Report

VEHICLES = "aggregators.homes.fleets.cars.vehicles"


@pytest.fixture(scope="module")
def cable(tmp_path_factory):
    """A cable of 45 kVA to a home of 10 kW. Each vehicle draws 10 kW there from 18:00 to 19:00."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, name=["source", "joint", "home"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.1, 0.01, 0, 0.5)
    pp.create_line_from_parameters(net, 1, 2, 0.01, 0.1, 0.01, 0, 0.065)
    pp.create_load(net, 2, 0.01)
    cars = exact_fleet(18, 7, 10, vehicles=4) | {"buses": "loads"}
    return world(net, tmp_path_factory.mktemp("cable"), 24, "2026-03-02T12:00") | {
        "base_load": {"shape": 1},
        "vehicle_models": {"ideal": IDEAL},
        "aggregators": {"homes": {"fleets": {"cars": cars}}},
    }


def study(scenario, runs=1, **options):
    return cosim.study(scenario, runs=runs, workers=1, **options)


def test_a_day_follows_the_clock_and_a_last_part_is_none():
    start = pd.Timestamp("2026-03-28 12:00", tz="Europe/Berlin")
    assert whole_days(Timeline(start, HOUR_MS, 50, 1)).tolist() == [0] * 23 + [1] * 24 + [-1] * 3


def test_days_are_counted_apart_from_periods(cable):
    weekdays = {"aggregators.homes.fleets.cars.weekdays_only": True}
    found = study(cable, overrides=weekdays | {"time.start": "2026-03-06T12:00", "time.days": 3.5})
    shares = found.indices.set_index("index").value
    assert shares["overload_probability"] == pytest.approx(2 / 84)
    assert shares["overload_day_probability"] == shares["violation_day_probability"] == 1 / 3
    assert shares["voltage_violation_day_probability"] == 0
    assert any("leave out the last part" in each for each in report_text.caveats(found))
    with pytest.raises(cosim.InputError, match="counts whole days"):
        study(cable, overrides={"time.days": 0.5}, target={"overload_day_probability": 0.1})


@pytest.mark.parametrize(
    ("counts", "largest", "words"),
    [
        ([4, 2, 3], 3, "The next, vehicles = 4, misses it with 100%"),
        ([1, 2], 2, "the limit may lie higher"),
        ([4, 5], None, "Even the smallest, vehicles = 4, misses it with 100%"),
    ],
)
def test_the_largest_value_is_the_one_that_the_cable_carries(cable, counts, largest, words):
    target = {"violation_day_probability": 0.75}
    found = study(
        cable, 13 if 4 in counts else 3, vary={VEHICLES: counts}, target=target, largest=True
    )
    variant = found.summary["target"]["variant"]
    assert (None if variant is None else counts[variant]) == largest
    assert words in Report(found).opening.answer[1]
    if largest:
        assert not set(found.tables["confirmation"].run) & set(found.runs.run)


def test_a_cable_that_is_overloaded_anyway_is_not_met_with_fewer_vehicles(cable):
    options = {"vary": {VEHICLES: [1, 2]}, "target": {"violation_day_probability": 0.75}}
    found = study(cable | {"base_load": {"shape": 1, "peak_kw": 60}}, 13, largest=True, **options)
    answer = " ".join(Report(found).opening.answer)
    assert "broken without vehicles too" in answer and "Try smaller" not in answer


def test_a_search_says_what_it_lacks(cable):
    target = {"violation_day_probability": 0.05}
    found = study(cable, vary={VEHICLES: [1]}, target=target, largest=True)
    assert "at least 72 runs" in Report(found).opening.answer[1]
    with pytest.raises(cosim.InputError, match="needs a target"):
        study(cable, vary={VEHICLES: [1]}, largest=True)
    with pytest.raises(cosim.InputError, match="one varied key whose values are numbers"):
        study(cable, vary={"aggregators.homes.policy": ["llf"]}, target=target, largest=True)


def test_a_target_on_periods_warns_of_the_days_and_the_report_names_the_cable(cable, tmp_path):
    study(cable, 11, target={"overload_probability": 0.45}, out=tmp_path)
    stored = cosim.load_study(tmp_path)
    opening = Report(stored).opening
    assert "broken on 100% of days" in opening.warnings[0]
    weak = stored.tables["branches"].set_index("to_bus").branch["home"]
    assert opening.answer[-1] == (
        f"{weak} is furthest beyond its limit in 11 of 11 runs, most often from 18:00 to 19:00."
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index('role="alert"') < page.index("<h2>What limits first")


@pytest.mark.parametrize(
    ("hours", "causes"),
    [([15], ["base load", "vehicles"]), ([15, 18], ["base load", "worsened by vehicles"])],
)
def test_a_violation_has_its_cause(cable, hours, causes):
    shape = np.where(np.isin(range(24), hours), 5, 1).tolist()
    scenario = cable | {"base_load": {"shape": shape, "peak_kw": 50}}
    result = cosim.run(scenario)
    found, alone = result.tables["violations"], cosim.run(scenario, overrides={VEHICLES: 0})
    assert found.cause.tolist() == causes
    assert found.value_without_vehicles.tolist() == pytest.approx(
        alone.timeseries.max_loading_percent[[3, 6]].tolist()
    )
    assert result.summary["limiting"]["time"] == "2026-03-02T18:00:00"
    assert any("cause or worsen a violation in 1 period" in each for each in caveats(result))
    assert "base load's doing" in dict(headline_figures(alone))["First limit"]
    days = study(scenario, vary={VEHICLES: [0, 4]}).estimate("vehicle_violation_day_probability")
    assert days.value.tolist() == [0, 1]


def test_asymmetric_loads_that_are_solved_as_balanced_head_the_findings(tmp_path):
    net = village()
    pp.create_asymmetric_load(net, 5, p_a_mw=0.003)
    topic, sentence = headline_figures(cosim.run(world(net, tmp_path, 1)))[0]
    assert topic == "WARNING" and "grid.phases = 3" in sentence
