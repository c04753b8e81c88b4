import sys

import pytest

from cosim.cli import main


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, help="how many seeds each test marked `seeds` runs")
    parser.addoption("--first-seed", type=int, default=0, help="the first of those seeds")


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("seeds"):
        first, count = metafunc.config.getoption("first_seed"), metafunc.config.getoption("seeds")
        metafunc.parametrize("seed", range(first, first + (count or marker.args[0])))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `cosim ...` in an empty folder, and returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cosim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run
