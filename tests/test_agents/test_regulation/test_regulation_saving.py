"""The experiment on unseen days, against the runs' own totals and scipy's t-test."""

import sys

import pandas as pd
import pytest
import regulation_saving
from scipy.stats import ttest_rel

import cosim


def test_intervals_are_those_of_a_paired_t_test():
    alone, joint = [10.0, 14, 9], [8.0, 13, 9.5]
    days = pd.DataFrame({"plan": ["units_only"] * 3 + ["joint"] * 3, "total": alone + joint})
    saved = regulation_saving.savings(days.assign(price=1, seed=[0, 1, 2] * 2))
    interval = ttest_rel(alone, joint).confidence_interval()
    assert saved.loc[1, "joint", "total"].tolist() == pytest.approx([2.5 / 3, *interval])


def test_a_days_costs_are_those_after_the_first_day(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "--quick", "--seeds", "1", "--out", str(tmp_path)])
    regulation_saving.main()
    day = pd.read_csv(tmp_path / "mean_days.csv").set_index("plan").loc["joint"]
    settings = {"forecast.load_error": 0, "dispatcher.day_ahead.plan_days": 2}
    first, both = (
        cosim.run("regulation", seed=0, overrides=regulation_saving.QUICK | settings | length)
        for length in ({"time.days": 1}, {"time.days": 2})
    )
    for source in regulation_saving.SOURCES.keys() - {"equal_energy_cost", "regulation_wear_cost"}:
        assert day[source] == pytest.approx(both.metrics[source] - first.metrics[source], rel=1e-3)
    assert day.regulation_vehicle_payments > 0
