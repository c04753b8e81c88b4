"""The calibration and ranking experiments at a small size."""

import priority_calibration as calibration
import priority_ranking as ranking
import pytest


def test_the_morning_peak_is_delivered_about_as_often_as_reported():
    found = calibration.morning_peak({}, {"margin": 0}, runs=60)
    assert abs(found["reported"] - found["delivered"]) < 2 * found["half_width"] < 20


def test_so_are_dispatched_days():
    found = calibration.over_days(calibration.long_runs(10, [])["dispatched days"])
    assert found["reported"] == pytest.approx(found["delivered"], abs=10)


def test_ranking_pays_with_lasting_differences_and_no_standby():
    rows = ranking.against_random("lasting, often early", 0, runs=3, days=8)
    gain = {row["figure"]: row for row in rows}
    assert gain["delivered"]["value"] > 0
    assert abs(gain["net_kwh"]["value"]) < 0.1 * gain["net_kwh"]["random"]
