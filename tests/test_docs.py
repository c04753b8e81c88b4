import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from feeders import village
from scipy.io import savemat
from worlds import write_log

import cosim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language="python"):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def write_export(path):
    stays = (
        {"arrival": 5 * n, "departure": 5 * n + 3 + n % 4, "energy_kwh": 4 + n % 7}
        for n in range(40)
    )
    write_log(path.parent, *stays, name=path.name)


def write_load(path):
    times = pd.date_range("2026-01-01", "2026-12-31 23:00", freq="h")
    load_kw = 7000 - 2000 * np.cos(times.hour / 12 * np.pi)
    pd.DataFrame({"time": times, "load_kw": load_kw}).to_csv(path, index=False)


def write_signal(path):
    savemat(path, {"signal": np.sin(np.arange(289)[:, None] + [0, 288, 576])})


STAND_INS = {
    "export.csv": write_export,
    "load.csv": write_load,
    "my_feeder.json": lambda path: pp.to_json(village(), str(path)),
    "signal.mat": write_signal,
}
"""For the files that a reader brings."""
SAVED_BLOCK = re.compile(r"Save (?:it|this) as\s`([^`]+)`.*?^```\w+\n(.*?)^```", re.S | re.M)


@pytest.fixture
def readers_folder(page, tmp_path, monkeypatch):
    """The working folder, with the files that the page names or tells its reader to save."""
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for name, write in STAND_INS.items():
        if name in text:
            write(tmp_path / name)
    for name, block in SAVED_BLOCK.findall(text):
        (tmp_path / name).write_text(block, encoding="utf-8")
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, readers_folder, request):
    if page.name == "README.md":
        request.getfixturevalue("two_cores")
    names = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)


def commands(page):
    """Those of `cosim`, but for the one that needs a cluster."""
    lines = "".join(examples(page, "sh")).replace("\\\n", "").splitlines()
    words = (shlex.split(line, comments=True) for line in lines)
    return [each[1:] for each in words if each[:1] == ["cosim"] and "--cluster" not in each]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
def test_a_pages_commands_run_at_a_small_size(page, command, readers_folder, monkeypatch):
    monkeypatch.setattr("cosim.report.page.run_report", lambda _: "")
    monkeypatch.setattr("cosim.studies.report.study_report", lambda _: "")
    short = ["--set", f"time.days={1 / 24}", "--set", "time.horizon_h=2"]
    smaller = {"run": short, "study": ["--runs", 2, "--workers", 1]}
    for words in commands(page):
        status, printed = command(*words, *smaller.get(words[0], []))
        assert status == 0, printed
    # A study succeeds even if all the runs of one variant fail.
    for runs in readers_folder.rglob("runs.csv"):
        assert set(pd.read_csv(runs).status) == {"ok"}, runs


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "toml")], ids=lambda page: page.name
)
def test_a_pages_scenarios_are_valid(page, readers_folder):
    for example in examples(page, "toml"):
        cosim.load_scenario(
            {"aggregators": {"site": {"fleets": {"cars": {"vehicles": 1}}}}}
            | tomllib.loads(example)
        )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_citation_is_of_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_scenario_reference_is_up_to_date():
    generator = runpy.run_path(str(ROOT / "tools" / "scenario_reference.py"))
    assert generator["page"]() == generator["PAGE"].read_text(encoding="utf-8")
