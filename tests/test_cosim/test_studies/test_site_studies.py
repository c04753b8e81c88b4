"""Studies of a site with a building, solar, a battery and circuits."""

import distributed
import pandas as pd
import pytest
from worlds import local_cluster, one_site

import cosim
from cosim.commands.own_policies import EQUIPPED

SITE = one_site("llf", {"vehicles": 10}, **EQUIPPED)


def test_a_study_varies_the_equipment_and_finds_the_least_that_meets_a_target(tmp_path):
    vary = {"aggregators.site.battery.capacity_kwh": [0, 30]}
    study = cosim.study(
        SITE, runs=4, vary=vary, target={"solar_curtailed_kwh": 36}, workers=1, out=tmp_path / "s"
    )
    assert study.summary["target"]["variant"] == 1
    alone = cosim.run(SITE, run=2)
    row = study.runs.query("variant == 1 and run == 2").iloc[0]
    assert row.site_bill == alone.metrics["site_bill"]
    assert row["site.garage.L1_peak_a"] == alone.summary["agents"]["site"]["garage.L1_peak_a"]
    assert {"site_bill", "demand_cost", "site_peak_kw"} <= set(study.differences["index"])
    page = (tmp_path / "s" / "report.html").read_text(encoding="utf-8")
    assert "Whole bill" in page and "pays that share of the demand charge" in page


def test_a_plain_study_lists_no_sites_index_but_estimates_them():
    study = cosim.study(one_site(step_minutes=15), runs=2, workers=1)
    assert "site_bill" not in set(study.indices["index"])
    assert study.estimate("site_peak_kw").value[0] == pytest.approx(study.runs.ev_peak_kw.mean())


def test_a_peak_that_only_some_runs_have_is_not_estimated():
    runs = pd.DataFrame({"variant": 0, "status": "ok", "site_peak_kw": [5.0, None, 7.0]})
    with pytest.raises(cosim.InputError, match="no index 'site_peak_kw'"):
        cosim.Study({"confidence": 0.95, "variants": [{}]}, {"runs": runs}).estimate("site_peak_kw")


def test_a_sites_files_travel_to_a_cluster(tmp_path):
    times = pd.date_range("2026-03-02", periods=96, freq="h")
    files = {key: tmp_path / f"{key}.csv" for key in ("building_kw", "solar_kw", "site_limit_kw")}
    for number, file in enumerate(files.values()):
        pd.DataFrame({"time": times, "kw": 9 * number + times.hour}).to_csv(file, index=False)
    overrides = {f"aggregators.site.{key}": {"file": str(file)} for key, file in files.items()}
    expected = cosim.run(SITE, overrides=overrides, run=3).metrics["site_bill"]

    class Remover(distributed.diagnostics.plugin.WorkerPlugin):
        def transition(self, *_, **__):
            for file in files.values():
                file.unlink(missing_ok=True)

    with local_cluster(tmp_path / "dask") as cluster, distributed.Client(cluster) as client:
        client.register_plugin(Remover())
        study = cosim.study(SITE, overrides=overrides, runs=4, cluster=cluster.scheduler_address)
    assert not any(file.exists() for file in files.values())
    assert study.runs.site_bill[3] == expected
