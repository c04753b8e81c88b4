"""What other machines need. Windows' and macOS's rules are imitated, as Python documents them."""

import ast
import io
import os
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path, PureWindowsPath

import pytest
from worlds import one_site, write_log

import cosim
from cosim.base import platforms

ROOT = Path(__file__).parents[1]
PACKAGES = ("agents", "cosim", "grids")
USERS_OF_EXTRAS = {"cosim/gym.py": "gym", "cosim/studies/workers.py": "dask"}
POSIX_ONLY = {"fcntl", "grp", "pty", "pwd", "resource", "termios"}


def source_nodes(kind):
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, kind):
                yield path.relative_to(ROOT).as_posix(), node


def project_names(requirements):
    return {re.match(r"[\w-]+", each)[0].lower().replace("_", "-") for each in requirements}


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    providers = packages_distributions()
    everywhere = {*PACKAGES, *sys.stdlib_module_names} - POSIX_ONLY
    for file, node in source_nodes(ast.Import | ast.ImportFrom):
        extra = project["optional-dependencies"].get(USERS_OF_EXTRAS.get(file), [])
        declared = project_names(project["dependencies"] + extra)
        modules = [node.module] if hasattr(node, "module") else [each.name for each in node.names]
        for module in {each.partition(".")[0] for each in modules} - everywhere:
            assert project_names(providers.get(module, [])) & declared, f"{file}: {module}"


def test_no_text_file_is_opened_in_the_machines_own_encoding():
    for file, call in source_nodes(ast.Call):
        name = getattr(call.func, "attr", None)
        if name in ("read_text", "write_text", "open") or ast.unparse(call.func) == "open":
            text = ast.unparse(call)
            is_binary = re.search(r"'[rwax]b'|^(gzip|archive)\.open", text)
            assert is_binary or "encoding=" in text, f"{file}: {text}"


@pytest.mark.parametrize("code_page", ["cp1252", "cp437", "gbk", "ascii"])
def test_piped_output_survives_any_code_page(command, tmp_path, monkeypatch, code_page):
    log = write_log(tmp_path, {"arrival": 1, "departure": 2, "energy_kwh": 5}, name="站ñ€\xa0ก.csv")
    pipe = io.TextIOWrapper(io.BytesIO(), code_page, write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert command("inspect", log)[0] == 0
    assert rb"\u0e01.csv" in pipe.buffer.getvalue()
    assert rb"\xa0" not in pipe.buffer.getvalue()


@pytest.fixture
def result(monkeypatch):
    monkeypatch.setattr("cosim.report.page.run_report", lambda _: "")
    return cosim.run(one_site(days=0.1))


def test_tables_get_names_that_every_file_system_takes_and_tells_apart(result, tmp_path):
    names = ["aux.t", "NUL", "com1.t", 'a<>:"/\\|?*b', "站" * 99, "Site.t", "site.t"]
    names += ["\uac00.t", "\u1100\u1161.t"]  # one syllable, composed and not: one name on macOS
    table = result.timeseries
    tables = {name: table.assign(number=number) for number, name in enumerate(names)}
    folder = cosim.Result(result.summary, tables).save(tmp_path / "out")
    files = [path.name for path in folder.glob("*.csv")]
    assert {"site.t_.csv", "\u1100\u1161.t_.csv"} < set(files)
    for file in files:
        assert not PureWindowsPath(file).is_reserved() and not set(file) & set('<>:"/\\|?*')
    stored = cosim.load_result(folder).tables
    assert [stored[name].number[0] for name in names] == list(range(len(names)))


def test_a_result_replaces_the_working_folder_under_windows_rules(result, tmp_path, monkeypatch):
    """No folder is renamed onto another or while it is worked in, and a scanner holds each once."""
    folder, scanned = result.save(tmp_path / "out"), set()

    def replace(source, target):
        if source not in scanned or source.samefile(".") or target.is_dir():
            scanned.add(source)
            raise PermissionError(13, "Access is denied")
        os.replace(source, target)  # noqa: PTH105 - this stands in for Path.replace

    (folder / ".DS_Store").touch()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(Path, "replace", replace)
    cosim.Result(result.summary | {"seed": 7}, result.tables).save(".", overwrite=True)
    assert cosim.load_result(".").summary["seed"] == 7
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_result_that_is_open_elsewhere_stays_whole(result, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    folder = result.save(tmp_path / "out")
    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(platforms, "_RENAME_PAUSES_S", [0])
    with pytest.raises(cosim.InputError, match="close any program"):
        result.save(folder, overwrite=True)
    assert cosim.load_result(folder).metrics == result.metrics
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("out", ["x" * 300, f"new/{'x' * 300}/run", "file/run"])
def test_a_folder_that_cannot_be_made_is_refused_before_the_run(command, tmp_path, out):
    (tmp_path / "file").touch()
    status, printed = command("run", "no-such-scenario.toml", "--out", out)
    assert (status, "cannot write" in printed) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_two_runs_that_end_together_get_a_folder_each(command, result, tmp_path, monkeypatch):
    def let_another_finish(_):
        monkeypatch.setattr("cosim.report.page.run_report", lambda _: "")
        result.save("results/log")
        return ""

    monkeypatch.setattr("cosim.report.page.run_report", let_another_finish)
    log = write_log(tmp_path, {"arrival": 1, "departure": 2, "energy_kwh": 5})
    assert command("replay", log)[0] == 0
    assert cosim.load_result("results/log").metrics == result.metrics
    assert cosim.load_result("results/log-2").metrics["energy_delivered_kwh"] == pytest.approx(5)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems' names are always Unicode")
def test_a_file_name_that_is_no_text_is_named(command, tmp_path):
    log = write_log(tmp_path, {"arrival": 1, "departure": 2, "energy_kwh": 5}, name="b\udce4d.csv")
    status, printed = command("replay", log)
    assert (status, r"b\udce4d" in printed, "Rename it" in printed) == (2, True, True)
