"""A run's answer, on cases whose figures follow by hand."""

import copy
import re

import pytest
from worlds import exact_fleet, exact_world, write_log

import cosim
from cosim.report.amounts import share
from cosim.report.page import run_report
from cosim.report.run_text import run_opening


def answer(result):
    return " ".join(run_opening(result).answer)


def beside(result, topic):
    return " ".join(next(x for x in run_opening(result).findings if x.topic == topic).caveats)


def test_where_nothing_goes_wrong_it_gives_the_cost():
    world = exact_world("uncontrolled", {"cars": exact_fleet(8, 12, 20, vehicles=2)})
    result = cosim.run(world | {"prices": {"per_kwh": 0.5}})
    opening = run_opening(result)
    assert opening.answer[0] == "Nothing went wrong: all 2 stays that ended got their energy."
    assert "cost 20.00 USD (40.0 kWh drawn)" in opening.answer[1]
    assert opening.tone == "good"
    assert "drivers are made up" in opening.provisos and "prices" not in str(opening.provisos)


def test_a_shortfall_has_its_place_time_and_cause():
    world = exact_world("uncontrolled", {"cars": exact_fleet(8, 9.5, 25)})
    world["aggregators"]["calm"] = {"fleets": {"cars": exact_fleet(1, 20, 5)}}
    told = answer(cosim.run(world, overrides={"time.start": "2026-03-02T00:00"}))
    for words in (
        "1 of 2 stays ended short of charge, by 10.0 kWh",
        "All of that was unavoidable, even at full power",
        '"stay too short" (1 stay)',
        "All of it was at site",
        "from 09:00 on Mon 2 Mar 2026",
    ):
        assert words in told


def test_a_run_in_which_no_stay_ends_is_not_called_a_success():
    world = exact_world("uncontrolled", {"cars": exact_fleet(8, 20, 35)})
    opening = run_opening(cosim.run(world, overrides={"time.days": 10 / 24}))
    assert opening.answer[0].startswith("No stay ended") and opening.tone == "plain"
    assert "batteries still lack 15.0 kWh" in opening.provisos[0]


def test_a_feeders_answer_and_picture_are_the_feeders(tmp_path):
    log = write_log(tmp_path, {"arrival": 18, "departure": 20, "energy_kwh": 2000})
    on_feeder = {"grid.network": "ieee33", "aggregators.site.bus": 18}
    result = cosim.replay(log, overrides=on_feeder, site_limit_kw=900)
    opening = run_opening(result)
    assert opening.answer[0].startswith("The voltage at 18 was outside its limits for")
    assert f"down to {result.metrics['min_voltage_pu']:.3f} pu" in opening.answer[0]
    assert "short of charge, by 200.0 kWh" in opening.answer[2]
    assert opening.findings[0].topic == "Grid"
    assert next(iter(result.figures())) == "Voltages and loadings"
    broken = result.tables["violations"]
    broken.loc[len(broken)] = {**broken.iloc[0], "value": 0.5, "cause": "base load"}
    told = answer(result)
    assert "down to 0.500 pu" in told and "vehicles cause or worsen is the voltage at 18" in told
    del result.summary["limiting"], broken["cause"]  # as the first release stored it
    assert "down to 0.500 pu" in answer(result)


def test_lost_load_is_told_with_its_time():
    shape = [1] * 17 + [3, 3] + [1] * 5
    world = {
        "time": {"start": "2026-03-02T00:00", "step_minutes": 60},
        "base_load": {"shape": shape, "peak_kw": 150_000},
        "units": {"coal": {"count": 1, "capacity_mw": 120}},
    }
    result = cosim.run(world)
    told = answer(result)
    assert "lost for 2 h in 1 event, and 60.00 MWh was not served" in told
    assert "Mon 2 Mar 2026 at 17:00" in told and "Every unit was up" in told
    assert not run_opening(result).provisos
    assert 'alt="Capacity and load"' in run_report(result)
    enough = answer(cosim.run(world, overrides={"units.coal.count": 2}))
    assert "no load was lost" in enough and "lowest margin was 90.00 MW" in enough


def test_assumptions_stand_beside_their_figures(tmp_path):
    result = cosim.replay(write_log(tmp_path, {"arrival": 1, "departure": 5, "energy_kwh": 5}))
    result.summary["solver"] |= {"fallbacks": 2, "reasons": {"site: no solution": 2}}
    result.summary["notes"].append("Something else.")
    opening = run_opening(result)
    assert "Foresight of departures" in beside(result, "Drivers")
    assert "made up" not in beside(result, "Drivers")
    assert "made-up default" in beside(result, "Cost")
    assert "Fallback in 2 solves" in beside(result, "Checks")
    assert opening.notes == ["Something else."]
    assert "true departures" in opening.provisos[0] and "2 solves" in opening.provisos[1]


def test_a_failed_audit_stands_above_the_answer():
    result = cosim.run(exact_world("uncontrolled", {"cars": exact_fleet(8, 12, 20)}))
    result.summary["audit"] = {"violations": 1, "checks": {"meter": 1}}
    page = result._repr_html_()
    assert page.index("The audit failed (meter)") < page.index('class="headline"')
    assert run_opening(result).tone != "good"


def test_the_terminal_opens_with_the_same_answer(command, tmp_path):
    log = write_log(tmp_path, {"arrival": 1, "departure": 2, "energy_kwh": 9})
    _, printed = command("replay", log, "--site-limit-kw", 5, "--out", "o")
    headline = run_opening(cosim.load_result(tmp_path / "o")).answer[0]
    assert "by 4.0 kWh" in headline and printed.index(headline) < printed.index("Drivers")


def test_a_notebook_gets_text_as_text_and_no_style_that_reaches_out():
    name = "<script>$x$</style>"
    world = exact_world("uncontrolled", {"cars": exact_fleet(8, 9, 25)}) | {"name": name}
    world["aggregators"]["<script>"] = world["aggregators"]["site"]
    page = cosim.run(world)._repr_html_()
    assert "<script>" not in page and page.count("</style>") == 1 and "&lt;script&gt;" in page
    rules = re.findall(r"([^{}]+)\{", page.split("<style>")[1].split("</style>")[0])
    assert all(x.split()[0] == ".cosim" for rule in rules for x in rule.split(","))


def test_a_page_does_not_grow_with_its_agents(monkeypatch):
    monkeypatch.setattr("cosim.report.canvas.png", lambda _: b"")
    monkeypatch.setattr("cosim.report.parts.Plot.figure", lambda _: None)
    result = cosim.run(exact_world("uncontrolled", {"cars": exact_fleet(8, 9, 25)}))
    chart = {"table": "timeseries", "x": "time", "y": ["ev_kw"], "y_label": "kW", "kind": "step"}

    def page(agents):
        summary = copy.deepcopy(result.summary)
        for name in (f"a{number:03}" for number in range(agents)):
            for part in (summary["agents"], summary["scenario"]["aggregators"]):
                part[name] = part["site"]
            summary["notes"] += [f"{name}: the same.", f"{name}: its own {name}."]
            summary["charts"].append(chart | {"title": name})
        return run_report(cosim.Result(summary, result.tables))

    few, many = page(100), page(500)
    assert len(many) < 1.02 * len(few) and many.count("<img") == few.count("<img") < 20
    assert "a000, a001, a002 and 497 more: the same." in many


@pytest.mark.parametrize(
    ("part", "words"),
    [(1e-5, "under 0.1%"), (0.996, "99.6%"), (0.99999, "over 99.9%"), (1, "100%")],
)
def test_a_share_is_not_rounded_to_none_or_all(part, words):
    assert share(part, 1) == words
