"""Who carries out a study's runs on one machine."""

import contextlib
import threading

import pandas as pd
import pytest
from worlds import one_site

import agents
import cosim
from cosim.studies import crew, timed_process
from cosim.studies.job import define
from cosim.studies.job_files import JobFiles

CARS = one_site("llf", {"vehicles": 3}, days=0.5)


class Mine(agents.Uncontrolled):
    pass


@pytest.fixture
def no_processes(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("a process was started")

    monkeypatch.setattr(timed_process.Child, "__init__", refuse)
    monkeypatch.setattr(crew, "ALONE_S", 600)


def test_a_small_study_starts_no_process_and_gives_the_rows_of_one_worker(no_processes):
    options = {"runs": 20, "vary": {"aggregators.site.site_limit_kw": [3, 30]}}
    alone, shared = (cosim.study(CARS, workers=count, **options).runs for count in (1, 4))
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)
    assert (shared.status == "ok").all()


@pytest.mark.parametrize("policy", ["file", Mine, Mine()])
def test_a_users_code_keeps_a_process_of_its_own(policy, tmp_path, no_processes):
    if policy == "file":
        cosim.new_policy(tmp_path / "mine.py")
        policy = f"{tmp_path / 'mine.py'}:MyPolicy"
    with pytest.raises(AssertionError, match="a process was started"):
        cosim.study(CARS, runs=2, workers=2, vary={"aggregators.site.policy": ["llf", policy]})


def test_ctrl_c_leaves_no_thread_at_work(no_processes):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        cosim.study(CARS, runs=99, workers=2, progress=interrupt)
    assert set(threading.enumerate()) <= before


def test_each_task_is_done_once_by_whoever_is_ready(monkeypatch):
    """Two workers wait for each other in their first batch, and a third never gets ready."""
    together, over, made = threading.Barrier(2, timeout=120), threading.Event(), []

    class StandIn:
        def __init__(self, *_):
            self.name, self.has_begun = len(made), False
            made.append(self)

        def prepare(self, *_):
            if self.name == 2:
                over.wait(120)

        def run_each(self, tasks):
            if not self.has_begun:
                self.has_begun = together.wait() >= 0
            return [{"run": number, "by": self.name} for _, number in tasks]

        def close(self):
            over.set()

    monkeypatch.setattr(crew, "RunnerProcess", StandIn)
    job = define(one_site(Mine), {}, {}, 0.01, None).job
    with contextlib.closing(crew.Crew(job, JobFiles({}), 3, [])) as workers:
        looks = (range(500), range(0), range(500, 503))
        rows = [row for numbers in looks for row in workers.rows((0, each) for each in numbers)]
    assert sorted(row["run"] for row in rows) == list(range(503))
    assert {row["by"] for row in rows} == {0, 1}
