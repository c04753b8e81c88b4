import csv
import json
import re

import pandas as pd
import pytest
from worlds import small_city, write_log

import cosim
from cosim.report import page

STAY = {"arrival": 1, "departure": 2, "energy_kwh": 50, "max_kw": 7}


@pytest.fixture
def result(tmp_path):
    return cosim.replay(write_log(tmp_path, STAY))


@pytest.mark.parametrize("start", ["2026-03-02T12:00", "2026-03-02T12:00+02:00"])
def test_a_stored_result_opens_whole(tmp_path, start):
    result = cosim.run(small_city(), overrides={"time.start": start})
    stored = cosim.load_result(result.save(tmp_path / "out"))
    assert stored.summary == result.summary
    assert stored.tables.keys() == result.tables.keys()
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table, check_exact=True)
    html = (tmp_path / "out" / "report.html").read_text()
    assert html.index('class="headline"') < html.index("<img")
    assert len(re.findall('src="data:image', html)) == html.count("src=") >= 6
    assert "href=" not in html


def test_users_text_stays_text(tmp_path):
    ids = ["=1+1", "@x", "-2", "007", "'q", "NA", "<b>é</b>"]
    log = write_log(tmp_path, *[STAY | {"id": each} for each in ids])
    site = {"log": {"file": log}, "plan_kw": 5}
    scenario = {"name": "<script>", "aggregators": {"=$\\x$<i>": site, "_b": site}}
    folder = cosim.run(scenario).save(tmp_path / "out")
    with (folder / "sessions.csv").open(encoding="utf-8") as file:
        assert [row["id"] for row in csv.DictReader(file)][:4] == ["'=1+1", "'@x", "'-2", "007"]
    assert ",=" not in (folder / "timeseries.csv").read_text()
    assert cosim.load_result(folder).sessions.id.tolist() == ids * 2
    assert not re.search("<script>|<i>", (folder / "report.html").read_text())


def test_an_earlier_result_is_replaced_only_when_asked(tmp_path, result):
    result.save(tmp_path / "out")
    with pytest.raises(cosim.InputError, match="--overwrite"):
        result.save(tmp_path / "out")
    result.save(tmp_path / "out", overwrite=True)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"notes\.txt"):
        result.save(tmp_path / "out", overwrite=True)


def test_a_failed_write_leaves_things_as_they_were(tmp_path, result, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    result.save(tmp_path / "out")
    monkeypatch.setattr(page, "run_report", full_disk)
    for name in ("out", "new"):
        with pytest.raises(cosim.InputError, match="No space left"):
            result.save(tmp_path / name, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "out"]
    assert cosim.load_result(tmp_path / "out").metrics == result.metrics


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(cosim.InputError, match="format 2"):
        cosim.load_result(tmp_path)
