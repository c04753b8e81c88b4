"""Studies that meet another study, a hang, a kill, or files that change under them."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time

import distributed
import psutil
import pytest
from worlds import local_cluster, one_site, write_log

import cosim
from cosim.studies import timed_process as process
from cosim.studies import workers

CARS = one_site("llf", {"vehicles": 3}, days=0.25)
STAY = {"arrival": 8, "departure": 12, "energy_kwh": 9}
POLICY = """
import ctypes, os, pathlib, subprocess, sys, time
import cosim

class Mine(cosim.AggregatorPolicy):
    def __init__(self, habit: str = "none"):
        self.habit = habit

    def decide(self, now):
        if self.habit == "imports":
            sys.path.append(os.path.dirname(__file__))
            import heavy
        if self.habit == "waits":
            pathlib.Path(os.environ["SIGN"]).write_text(str(os.getpid()))
            time.sleep(600)
        if self.habit == "hangs":
            solver = subprocess.Popen(["sleep", "600"])
            pathlib.Path(os.environ["SIGN"]).write_text(f"{os.getpid()} {solver.pid}")
            ctypes.PyDLL(None).sleep(600)  # compiled code that holds the interpreter
        return now.vehicles.max_charge_kw
"""
HABIT = "aggregators.site.policy.habit"


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("cosim.studies.report.study_report", lambda _: "")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder, of this process and of those that it starts."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def world(tmp_path, monkeypatch):
    """A scenario with a log and a policy file. The policy leaves process ids in `sign`."""
    monkeypatch.setenv("SIGN", str(tmp_path / "sign"))
    (tmp_path / "mine.py").write_text(POLICY)
    site = {
        "policy": {"name": f"{tmp_path / 'mine.py'}:Mine"},
        "log": {"file": str(write_log(tmp_path, STAY))},
    }
    return {"time": {"step_minutes": 60}, "aggregators": {"site": site}}


@pytest.fixture
def cluster(scratch):
    with local_cluster(scratch) as started:
        yield started


def eventually(condition):
    for _ in range(12_000):
        if found := condition():
            return found
        time.sleep(0.01)
    pytest.fail("it never happened")


def signed(folder):
    sign = folder / "sign"
    return [int(each) for each in sign.read_text().split()] if sign.exists() else []


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_nothing_else_writes_into_a_running_studys_folder(tmp_path):
    result = cosim.run(CARS)

    def intrude(*_):
        for scenario in (CARS, one_site()):
            with pytest.raises(cosim.InputError, match="another study is running"):
                cosim.study(scenario, runs=1, workers=1, out=tmp_path)
        with pytest.raises(cosim.InputError, match="no run wrote"):
            result.save(tmp_path, overwrite=True)

    (tmp_path / ".DS_Store").touch()
    cosim.study(CARS, runs=1, workers=1, out=tmp_path, progress=intrude)
    assert cosim.study(CARS, runs=2, workers=1, out=tmp_path).summary["runs_reused"] == 1


def test_a_killed_study_leaves_no_lock_no_process_and_no_copy(world, tmp_path, scratch):
    """Its log changes as its workers start, so that they need a copy."""
    code = f"""
import cosim.studies.study as running, pathlib
start = running.open_workers
running.open_workers = lambda *given: (pathlib.Path("log.csv").unlink(), start(*given))[1]
running.study({world}, runs=1, workers=2, overrides={{"{HABIT}": "waits"}}, out="out")
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as study:
        try:
            (worker,) = eventually(lambda: signed(tmp_path))
            assert [path.name for path in scratch.rglob("*.*")] == ["log.csv"]
            with pytest.raises(cosim.InputError, match="another study is running"):
                cosim.study(CARS, runs=1, workers=1, out=tmp_path / "out")
        finally:
            study.kill()
    assert cosim.study(CARS, runs=1, workers=1, out=tmp_path / "out").summary["runs_failed"] == 0
    eventually(lambda: has_ended(worker) and not any(scratch.iterdir()))


def test_a_timeout_ends_a_hang_but_spares_a_slow_import(world, tmp_path):
    timeout_s = 1
    (tmp_path / "heavy.py").write_text(
        f"import time; time.sleep({timeout_s + 2 * process.GRACE_S})"
    )
    habits = {HABIT: ["hangs", "imports"]}
    runs = cosim.study(world, runs=1, vary=habits, workers=1, timeout_s=timeout_s).runs
    assert runs.status.tolist() == ["interrupted", "ok"]
    assert runs.error[0] == "RunTimedOut: it took more than 1 s"
    assert runs.energy_delivered_kwh[1] == pytest.approx(9)
    worker, solver = signed(tmp_path)
    eventually(lambda: has_ended(worker) and has_ended(solver))


def test_a_timeout_ends_a_hang_on_a_cluster_and_its_worker_lives(world, tmp_path, cluster):
    options = {"runs": 1, "cluster": cluster.scheduler_address}
    hung = cosim.study(world, overrides={HABIT: "hangs"}, timeout_s=1, **options)
    assert hung.runs.status.tolist() == ["interrupted"]
    eventually(lambda: all(map(has_ended, signed(tmp_path))))
    assert cosim.study(world, **options).runs.status.tolist() == ["ok"]


@pytest.mark.parametrize("place", ["here", "cluster"])
def test_files_are_copied_only_once_changed_and_ctrl_c_removes_the_copies(
    world, tmp_path, scratch, request, place
):
    is_here, copies = place == "here", []
    where = (
        {"workers": 1} if is_here else {"cluster": request.getfixturevalue(place).scheduler_address}
    )

    def meddle(done, _):
        copies.append(len(list(scratch.rglob("log.csv"))))
        if done == 1:
            write_log(tmp_path, STAY | {"energy_kwh": 1})
            (tmp_path / "mine.py").write_text(POLICY.replace("return now", "return 0 * now"))
        if done == 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cosim.study(world, runs=99, progress=meddle, out=tmp_path / "out", **where)
    assert (copies[0], copies[-1]) == (0, 1)
    eventually(lambda: not list(scratch.rglob("cosim-study-*")))
    rows = map(json.loads, (tmp_path / "out" / "journal.jsonl").read_text().split("\n")[1:])
    assert [row["energy_delivered_kwh"] for row in rows] == pytest.approx([9] * 40)


def test_a_cluster_drops_its_copies_when_the_client_just_goes(
    world, tmp_path, scratch, cluster, monkeypatch
):
    def remove_log(done, _):
        (tmp_path / "log.csv").unlink(missing_ok=True)
        assert done < 30 or list(scratch.rglob("log.csv"))

    monkeypatch.setattr(distributed.Client, "run", lambda *_, **__: None)
    cosim.study(world, runs=30, cluster=cluster.scheduler_address, progress=remove_log)
    eventually(lambda: not list(scratch.rglob("log.csv")))


def test_workers_that_join_late_are_given_runs(cluster, monkeypatch):
    """No run ends until 20 are under way, which is more than were sent for the first worker."""
    first_began, together = threading.Event(), threading.Barrier(20, timeout=120)

    def wait_for_the_others(*task):
        first_began.set()
        together.wait()
        return {"run": task[-1]}

    def join_late():
        first_began.wait(120)
        cluster.new_spec["options"]["nthreads"] = 19
        cluster.scale(2)

    # The workers are threads here, and find by this name what could not be pickled.
    monkeypatch.setattr(os, "stand_in", wait_for_the_others, raising=False)
    monkeypatch.setattr(workers, "run_shared", lambda *task: os.stand_in(*task))
    threading.Thread(target=join_late).start()
    with workers.open_workers(None, None, cluster.scheduler_address) as run:
        rows = run((0, number) for number in range(60))
        assert len({next(rows)["run"] for _ in range(20)}) == 20
        together.abort()


def test_a_study_with_nothing_to_keep_gives_way_to_its_correction(tmp_path):
    options = {"runs": 2, "workers": 1, "out": tmp_path / "out"}
    with pytest.raises(cosim.InputError, match="periods"):
        cosim.study(CARS, vary={"time.days": [1, 1e9]}, **options)
    (tmp_path / "mine.py").write_text(POLICY.replace("return now", "return slip"))
    mine = one_site(f"{tmp_path / 'mine.py'}:Mine")
    assert cosim.study(mine, **options).summary["runs_failed"] == 2
    (tmp_path / "mine.py").write_text(POLICY)
    assert cosim.study(mine, **options | {"runs": 1}).summary["runs_failed"] == 0
    again = cosim.study(mine, **options).summary
    assert (again["runs_failed"], again["runs_reused"]) == (0, 1)


def test_another_build_of_one_version_must_repeat_the_stored_runs(tmp_path):
    first = cosim.study(CARS, runs=1, workers=1, out=tmp_path).runs.iloc[0]
    stored = json.loads((tmp_path / "study.json").read_text())
    del stored["versions"]["build"]
    (tmp_path / "study.json").write_text(json.dumps(stored))
    row = json.loads((tmp_path / "journal.jsonl").read_text())
    (tmp_path / "journal.jsonl").write_text(
        json.dumps(row | {"energy_cost": first.energy_cost + 1})
    )
    with pytest.raises(cosim.InputError, match="another build"):
        cosim.study(CARS, runs=2, workers=1, out=tmp_path)


def test_the_notes_cover_every_variants_files(tmp_path):
    logs = [
        write_log(tmp_path, STAY),
        write_log(tmp_path, STAY, STAY | {"energy_kwh": -1}, name="b.csv"),
    ]
    vary = {"aggregators.site.log.file": logs}
    result = cosim.study({"aggregators": {"site": {}}}, runs=1, workers=1, vary=vary)
    assert "negative energy" in " ".join(result.summary["notes"])
