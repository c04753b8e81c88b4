"""A study that was made in memory, saved."""

from pathlib import Path

import pandas as pd
import pytest
from worlds import one_site

import cosim

STORED = Path(__file__).parents[2] / "data" / "format1"
LIMITS = {"aggregators.site.site_limit_kw": [0.5, 20]}


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("cosim.studies.report.study_report", lambda _: "")


def study(runs, **options):
    return cosim.study(one_site("llf"), runs=runs, vary=LIMITS, workers=1, **options)


def test_it_opens_whole_and_resumes_as_if_it_had_been_made_there(tmp_path):
    target = {"energy_delivered_kwh": ">=-1000"}
    made = study(2, target=target)
    opened = cosim.load_study(made.save(tmp_path / "saved"))
    assert opened.summary == made.summary and "confirmation" in opened.tables
    for name, table in made.tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table)
    began = tmp_path / "saved" / "study.json"  # another build must first repeat the stored runs
    began.write_text(began.read_text().replace('"build": "', '"build": "other'))
    assert study(3, target=target, out=tmp_path / "saved").summary["runs_reused"] == 6
    study(3, target=target, out=tmp_path / "direct")
    for file in ("runs.csv", "confirmation.csv"):
        assert (tmp_path / "saved" / file).read_bytes() == (tmp_path / "direct" / file).read_bytes()
    with pytest.raises(cosim.InputError, match="a study of something else"):
        study(3, seed=1, out=tmp_path / "saved")


def test_it_replaces_only_a_study_and_only_if_asked(tmp_path):
    study(2, target={"energy_delivered_kwh": ">=-1000"}).save(tmp_path / "saved")
    other = study(1, seed=1)
    with pytest.raises(cosim.InputError, match="overwrite=True"):
        other.save(tmp_path / "saved")
    other.save(tmp_path / "saved", overwrite=True)
    assert not (tmp_path / "saved" / "confirmation.csv").exists()
    assert study(2, seed=1, out=tmp_path / "saved").summary["runs_reused"] == 2
    with pytest.raises(cosim.InputError, match="in use, and not by a study"):
        other.save(tmp_path, overwrite=True)


def test_a_save_that_fails_leaves_the_earlier_study_whole(tmp_path, monkeypatch):
    def no_space(_):
        raise OSError(28, "No space left on device")

    study(2).save(tmp_path)
    other = study(1, seed=1)
    monkeypatch.setattr("cosim.studies.report.study_report", no_space)
    with pytest.raises(cosim.InputError, match="No space"):
        other.save(tmp_path, overwrite=True)
    assert len(cosim.load_study(tmp_path).runs) == 4


def test_a_study_of_an_earlier_release_is_saved_and_resumes(tmp_path):
    cosim.load_study(STORED / "study").save(tmp_path)
    vary = {"aggregators.office.policy": ["llf", "fcfs"]}
    again = cosim.study(STORED / "scenario.toml", runs=3, vary=vary, out=tmp_path, workers=1)
    assert again.summary["runs_reused"] == 6
