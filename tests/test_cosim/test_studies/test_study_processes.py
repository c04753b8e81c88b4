"""Studies in real processes, which are killed, starved of disk, or spread over a cluster."""

import contextlib
import json
import resource
import signal
import subprocess
import sys
import time

import pytest
from worlds import write_log

import cosim

SCENARIO = """
time = { step_minutes = 60 }
[aggregators.site]
policy = "mine.py:MyPolicy"
log.file = "log.csv"
fleets.cars = { vehicles = 20, honesty = { early_leave = 0.3 } }
"""
RUNS = 150
LIMIT = "aggregators.site.site_limit_kw"
COSIM = [sys.executable, "-m", "cosim"]
STUDY = ["study", "s.toml", "--runs", str(RUNS), "--vary", f"{LIMIT}=10,30"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with a scenario, its files, and its study from one process under `alone`."""
    folder = tmp_path_factory.mktemp("study")
    cosim.new_policy(folder / "mine.py")
    write_log(folder, {"arrival": 8, "departure": 12, "energy_kwh": 9})
    (folder / "s.toml").write_text(SCENARIO)
    with contextlib.chdir(folder):
        cosim.study("s.toml", runs=RUNS, vary={LIMIT: [10, 30]}, workers=1, out="alone")
    return folder


def finished_runs(folder):
    journal = folder / "journal.jsonl"
    return (
        sum(line.endswith("}") for line in journal.read_text().splitlines())
        if journal.exists()
        else 0
    )


def wait_until(condition, process):
    for _ in range(12_000):
        if condition():
            return
        assert process.poll() is None
        time.sleep(0.01)
    pytest.fail("it never happened")


def same_runs(home, name):
    return (home / name / "runs.csv").read_bytes() == (home / "alone" / "runs.csv").read_bytes()


def test_it_survives_ctrl_c_kill_and_a_full_disk(home, command, monkeypatch):
    monkeypatch.chdir(home)
    apart, out = [*COSIM, *STUDY, "--out", "hard"], home / "hard"
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = finished_runs(out)
        with subprocess.Popen(
            [*apart, "--workers", "2"],
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            wait_until(lambda before=before: finished_runs(out) > before + 5, process)
            process.send_signal(stop)
            assert process.wait(60) == status

    def small_disk():
        most = (out / "journal.jsonl").stat().st_size + 9000
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    starved = subprocess.run(
        [*apart, "--workers", "1"],
        preexec_fn=small_disk,
        capture_output=True,
        text=True,
    )
    assert (starved.returncode, "Finished runs are kept" in starved.stderr) == (2, True)
    kept = finished_runs(out)
    assert command(*STUDY, "--out", "hard", "--workers", 2)[0] == 0
    assert json.loads((out / "summary.json").read_text())["runs_reused"] == kept < 2 * RUNS
    assert same_runs(home, "hard")


def test_a_cluster_gets_the_files_and_outlives_a_worker(home, tmp_path):
    """The workers start in another folder, where the scenario's relative paths lead nowhere."""
    contact = tmp_path / "scheduler.json"
    dask = [sys.executable, "-m", "dask"]
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", contact]
    options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    started = [
        subprocess.Popen(
            [*dask, "scheduler", *shared, "--port", "0", "--dashboard-address", "127.0.0.1:0"],
            **options,
        )
    ]
    try:
        wait_until(
            lambda: contact.exists() and contact.read_text().strip().endswith("}"), started[0]
        )
        worker = [
            *dask,
            "worker",
            *shared,
            "--no-nanny",
            "--nthreads",
            "1",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        started += [subprocess.Popen(worker, **options) for _ in range(2)]
        address = json.loads(contact.read_text())["address"]
        started.append(
            client := subprocess.Popen(
                [*COSIM, *STUDY, "--cluster", address, "--out", "cluster"], cwd=home
            )
        )
        wait_until(lambda: finished_runs(home / "cluster") > 40, client)
        started[1].kill()
        assert finished_runs(home / "cluster") < 2 * RUNS
        assert client.wait(180) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert same_runs(home, "cluster")
