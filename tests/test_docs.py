import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from worlds import write_log

import cosim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language="python"):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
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
def test_a_pages_commands_run_at_a_small_size(page, command, tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.report.page.run_report", lambda _: "")
    monkeypatch.setattr("cosim.studies.report.study_report", lambda _: "")
    stays = (
        {"arrival": 5 * n, "departure": 5 * n + 3 + n % 4, "energy_kwh": 4 + n % 7}
        for n in range(40)
    )
    write_log(tmp_path, *stays, name="export.csv")
    savemat(tmp_path / "signal.mat", {"signal": np.sin(np.arange(289)[:, None] + [0, 288, 576])})
    (tmp_path / "carpark.toml").write_text("".join(examples(page, "toml")[:1]))
    short = ["--set", f"time.days={1 / 24}", "--set", "time.horizon_h=2"]
    smaller = {"run": short, "study": ["--runs", 2, "--workers", 1]}
    for words in commands(page):
        status, printed = command(*words, *smaller.get(words[0], []))
        assert status == 0, printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "toml")], ids=lambda page: page.name
)
def test_a_pages_scenarios_are_valid(page):
    for example in examples(page, "toml"):
        cosim.load_scenario(
            {"aggregators": {"site": {"fleets": {"cars": {"vehicles": 1}}}}}
            | tomllib.loads(example)
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_scenario_reference_is_up_to_date():
    generator = runpy.run_path(str(ROOT / "tools" / "scenario_reference.py"))
    assert generator["page"]() == generator["PAGE"].read_text(encoding="utf-8")
