"""What a study's report opens with."""

import copy
import re
from pathlib import Path

import numpy as np
import pytest
from made_studies import car_park, made_study
from matplotlib.figure import Figure

import cosim
from cosim.studies.findings.terms import TERMS
from cosim.studies.findings.vocabulary import interval, variant_names
from cosim.studies.indices import INDICES
from cosim.studies.report import Report
from cosim.studies.statistics import Estimate

STORED = Path(__file__).parents[2] / "data" / "format1" / "study"
DAY = {"grid_days": 1, "grid_periods": 96, "grid_periods_past_days": 0}
DAY |= {"days_unsafe_by_vehicles": 0}


def said(study):
    return [each.replace("\u00a0", " ") for each in Report(study).opening.answer]


def test_it_says_who_did_best_by_how_much_and_at_what_price():
    columns = car_park([0.2, 0.02, 0.02], [100, 110, 120], 41)
    columns["stays_short"][2] = np.roll(columns["stays_short"][1], 1)
    columns["stays_short"][2, 0] += 1
    study = made_study(["a", "b", "c"], columns | {"ev_peak_kw": [[50], [70], [70]]})
    headline, margin, price = said(study)
    shares, costs = 2 * columns["stays_short"].mean(axis=1), columns["energy_cost"].mean(axis=1)
    assert headline == f"b did best on drivers left short: {shares[1]:.1f}%. c may be as good."
    assert margin.startswith(f"b beats a by {shares[0] - shares[1]:.1f} points (")
    assert price.startswith(f"With b, the energy cost is {costs[1] - costs[0]:.1f} USD (")
    assert "more than with a, the cheapest. It loses to a on vehicles' peak, by 20.0 kW" in price


def test_the_luckiest_of_thirty_is_not_called_best():
    study = made_study(list(range(30)), car_park([0.1] * 30, [100] * 30, 10), key="margin")
    report = Report(study)
    assert report.opening.answer[0] == "No variant is shown to be better than another."
    assert "could be chance" in report.opening.answer[2]
    assert len(" ".join(report.opening.answer)) < 600


@pytest.mark.parametrize(
    ("column", "sign", "words"),
    [
        ("energy_pending_kwh", 1, "but it puts energy off"),
        ("battery_gained_kwh", -1, "but it puts energy off"),
        ("charged_elsewhere_kwh", 1, "but it delivers less"),
        ("energy_delivered_kwh", -1, "but it delivers less"),
    ],
)
def test_a_variant_that_is_cheap_by_doing_less_is_not_simply_best(column, sign, words):
    less = {column: [[0], [50 * sign]]}
    less["charged_kwh"] = [[500], [500 if column == "battery_gained_kwh" else 450]]
    headline, evidence, *_ = said(made_study(["a", "b"], car_park([0, 0], [100, 80], **less)))
    assert headline.startswith("b did best on energy cost") and words in headline
    assert re.search(r"50 kWh.*explains about (4[6-9]|5[0-4])% of its saving", evidence)
    assert "but" not in said(made_study(["a", "b"], car_park([0, 0], [100, 80])))[0]


def test_wear_is_held_against_a_saving():
    study = made_study(["a", "b"], car_park([0, 0], [100, 80], wear_cost=[[0], [30]]))
    assert "wears batteries by 30 USD more, which explains all of its saving" in said(study)[1]


def test_the_interval_of_rare_wear_stays_above_zero():
    wear = np.zeros((1, 40))
    wear[0, :3] = 1, 2, 90
    found = made_study(["a"], car_park([0], [100], 40, wear_cost=wear)).estimate("wear_cost")
    assert 0 <= found.low.item() < found.value.item() == pytest.approx(93 / 40)


def test_a_figure_that_one_variant_alone_has_is_not_called_the_same_in_all():
    swaps = {"swaps_requested": [[np.nan], [50]], "stock_outs": [[np.nan], [5]]}
    page = Report(made_study(["a", "b"], car_park([0.2, 0.02], [100, 110], **swaps))).page()
    assert "It applies only to b." in page


def test_a_grid_that_is_spared_by_leaving_drivers_short_says_so():
    grid = {"days_unsafe": [[1], [0]], **DAY, "energy_unmet_kwh": [[0], [40]]}
    headline, margin, price = said(made_study(["a", "b"], car_park([0, 0.3], [100, 100], **grid)))
    assert headline.startswith("b did best on days with a grid violation: 0% (0 to 8.8)")
    assert re.match(r"It beats a by 100(.0)? points \(9\d(.\d)? to 100(.0)?\)", margin)
    assert "but it delivers less" in headline and "loses to a on drivers left short" in price


@pytest.mark.parametrize(("cost", "best"), [(100, "b"), (90, "c")])
def test_a_tie_goes_to_the_first_unless_another_is_surely_cheaper(cost, best):
    study = made_study(["a", "b", "c"], car_park([0.3, 0, 0], [100, 100.1, cost]))
    assert said(study)[1].startswith(f"{best} beats a by")


def test_the_systems_cost_leads_where_there_is_one():
    study = made_study(["a", "b"], car_park([0, 0], [90, 100], system_cost=[[2000], [1500]]))
    assert said(study)[0] == "b did best on system cost: 1,500 USD a day."


def test_a_target_that_is_not_shown_names_the_nearest():
    target = {"asked": {"site.short_stay_probability": 0.01}, "at_least": [], "variant": None}
    columns = car_park(
        [0.3, 0.1], [1, 1], **{"site.stays_ended": 4, "site.stays_short": [[2], [1]]}
    )
    headline, advice = said(made_study(["a", "b"], columns, target=target | {"tries": []}))
    assert headline == (
        "No variant is shown to meet the target: at site, at most 1% of drivers are left short."
    )
    assert advice.startswith("The nearest, b, gave 25")


def test_more_is_better_where_the_index_says_so():
    plan = {"periods_delivered": [[50], [90]], "periods_planned": 100}
    study = made_study(["a", "b"], car_park([0, 0], [100, 100], **plan))
    assert said(study)[0] == "b did best on periods delivered as planned: 90.0%."


def test_what_weakens_a_variant_stands_beside_the_answer():
    columns = car_park([0.3, 0.1], [100, 100], solver_fallbacks=[[0], [1]])
    honest = made_study(["a"], car_park([0], [1])).summary["scenario"]
    told = copy.deepcopy(honest)
    told["forecast"]["name"] = "perfect"
    study = made_study(["a", "b"], columns, failed=[(1, [0, 1])], scenarios=[honest, told])
    assert Report(study).opening.provisos[:3] == [
        "2 failed runs are left out (with b)",
        "38 solver fallbacks (with b)",
        "policies were told the true future (with b)",
    ]
    assert "made up" in Report(study).opening.provisos[3]


def test_one_variant_gives_its_risks_and_a_zero_has_its_bound():
    study = made_study(["a"], car_park([0.1], [100], 100, days_unsafe=0, **DAY))
    value, low, high = 100 * study.estimate("short_stay_probability").iloc[0, 1:]
    assert said(study)[0] == f"{value:.1f}% ({low:.1f} to {high:.1f}) of drivers are left short."
    assert "grid violation. That could still occur in up to 3.7% of runs." in said(study)[2]
    page = Report(study).page()
    assert "<td>Days with a grid violation</td><td>0" not in page


def test_the_worst_of_many_agents_is_named():
    columns = car_park([0.1], [100])
    agents = {f"bus{number}": {"log": None, "fleets": {}} for number in range(50)}
    for name in agents:
        columns |= {f"{name}.stays_short": int(name == "bus7"), f"{name}.stays_ended": 2}
    scenario = made_study(["a"], car_park([0], [1])).summary["scenario"] | {"aggregators": agents}
    findings = Report(made_study(["a"], columns, scenarios=[scenario])).opening.findings
    assert any(each.text.startswith("Worst of 50 agents: at bus7, 50") for each in findings)


@pytest.mark.parametrize(
    ("runs", "failed", "words"),
    [
        (1, [], "No variant is shown"),
        (3, [(0, range(3))], "every run of the others failed"),
        (3, [(0, range(3)), (1, range(3))], "Every run failed"),
        (2, [(0, [0]), (1, [1])], "No run was finished by two variants"),
    ],
)
def test_a_study_with_little_in_it_still_has_a_report(runs, failed, words):
    study = made_study(["<a>", "{b}"], car_park([0.3, 0.1], [100, 90], runs), failed=failed)
    page = Report(study).page()
    assert words in page and "<a>" not in page and not re.search(r"\bnan\b", page.split("<img")[0])


def test_a_notebook_gets_the_answer_and_a_paper_the_figures():
    study = made_study([1, 2], car_park([0.3, 0.1], [100, 110]), key="aggregators.site.limit_kw")
    assert Report(study).opening.answer[0] in study._repr_html_()
    figures = study.figures()
    assert list(figures) == ["Cost against reliability", "Sweep", "Distributions", "Convergence"]
    assert all(isinstance(figure, Figure) for figure in figures.values())
    (axes,) = figures["Cost against reliability"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Energy cost beyond limit_kw = 2, USD a day",
        "Drivers left short, %",
    )
    (point,) = (line for line in axes.lines if line.get_label() == " limit_kw = 1")
    assert point.get_xydata()[0] == pytest.approx(
        [-np.diff(study.estimate("energy_cost").value)[0], 100 * study.indices.value[0]]
    )
    assert figures["Sweep"].axes[0].get_xlabel() == "Limit of site, kW"


def test_a_study_of_an_earlier_release_shows():
    study = cosim.load_study(STORED)
    assert "The variants do not differ" in study._repr_html_()
    assert all(isinstance(figure, Figure) for figure in study.figures().values())


@pytest.mark.parametrize(
    ("estimate", "unit", "text"),
    [
        ((0.99962, 0.9991, 0.9999), "%", "99.962% (99.910 to 99.990)"),
        ((2.04, 0.004, 4.1), "kWh", "2.0 kWh (0.004 to 4.1)"),
        ((80.0, 80.0, 80.0), "kW", "80.0 kW"),
        ((1741.3, np.nan, np.nan), "", "1,741"),
        ((12.0, 9.0, np.nan), "h", "12.0 h (9.0 to ?)"),
    ],
)
def test_a_number_has_the_digits_that_it_needs(estimate, unit, text):
    assert interval(Estimate(*estimate), unit).replace("\u00a0", " ") == text


def test_every_index_has_its_words_and_every_variant_its_own_name():
    assert set(INDICES) <= set(TERMS)
    names = variant_names([{"a.file": "x" * 200 + end} for end in "12"] + [{"a.policy": "llf"}] * 2)
    assert len(set(names)) == 4 and max(map(len, names)) < 70
