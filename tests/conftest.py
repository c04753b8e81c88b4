import gc
import os
import sys

import pytest

# The suite starts dozens of processes, and without this each could compile the libraries anew.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# pytest's workers already fill the cores. A test of several processes asks for them.
for limit in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
    os.environ.setdefault(limit, "1")
gc.set_threshold(50_000)

FIRST = (
    "tests/test_experiments.py",
    "tests/test_cosim/test_readers/",
    "tests/test_grids/",
    "tests/test_random_scenarios.py",
    "tests/test_docs.py",
    "tests/test_cosim/test_studies/",
)
"""Long files start early, so that the workers end together. While one compiles the kernels for the
experiments, the other has tests that need few."""


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, help="how many seeds each test marked `seeds` runs")
    parser.addoption("--first-seed", type=int, default=0, help="the first of those seeds")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """A file stays with one worker, which builds its fixtures once. Many seeds are shared out."""
    if config.getoption("dist", None) == "load" and not config.getoption("seeds"):
        config.option.dist, config.option.loadscopereorder = "loadfile", False


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("seeds"):
        first, count = metafunc.config.getoption("first_seed"), metafunc.config.getoption("seeds")
        metafunc.parametrize("seed", range(first, first + (count or marker.args[0])))


def pytest_collection_modifyitems(items):
    def place(item):
        return next((n for n, at in enumerate(FIRST) if item.nodeid.startswith(at)), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    if "pandapower" in sys.modules:
        from empty_tables import build_empty_tables_once

        build_empty_tables_once()
    gc.freeze()  # or each full collection would walk all the libraries


@pytest.fixture
def two_cores(monkeypatch):
    """For a study that is left to choose its number of workers."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `cosim ...` in an empty folder, and returns its exit status and all that it printed."""
    from cosim.cli import main  # here, since numpy reads the limits above as it loads

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cosim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run
