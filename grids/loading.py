"""Finds a network by name or file."""

import difflib
import functools
import inspect
import logging
import os
import random
import warnings
from collections.abc import Callable
from pathlib import Path

import pandapower as pp
import pandapower.networks

from grids.case_scripts import read_case_script
from grids.cases import CASES
from grids.errors import GridError
from grids.files import network_text, read_network_bytes
from grids.grid import Grid
from grids.mat_files import case_in, is_mat
from grids.matpower import network_of_case
from grids.pandapower_json import network_of_json
from grids.profiles import has_profiles, profiles_of


def load_grid(source: str) -> Grid:
    """A built-in case, a pandapower built-in or a network file. Callers share the result."""
    path = Path(source)
    return load_grid_file(path) if path.suffix else _named(source)


def load_grid_file(path: Path) -> Grid:
    """pandapower JSON, or a MATPOWER case as .m or .mat. No code in the file is run."""
    if not os.path.isfile(path):  # noqa: PTH113 - it takes any text
        raise GridError(f"there is no network file {path}. Check the path.")
    return _from_file(path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)


def grid_notes(grid: Grid, for_a_run: bool = False) -> list[str]:
    """What a user should know of how a network was read. A built-in case needs no word.

    A run has its own notes on what the scenario's settings decide.
    """
    notes = grid.notes + ([] if for_a_run else _left_to_the_scenario(grid))
    return [] if grid.source in CASES else [f"{grid.source}: {note}" for note in notes]


def _left_to_the_scenario(grid: Grid) -> list[str]:
    elements, notes = grid.elements, []
    if elements.has_asymmetric:
        notes.append("it has asymmetric loads or generators, which need grid.phases = 3.")
    is_constant = elements.is_generator & ((elements.profile == "") | (not has_profiles(grid)))
    if fed_mw := -elements.mva[is_constant].real.sum():
        notes.append(
            f"static generation of {fed_mw:,g} MW is fed in all day and all night, unless "
            "generation.shape is set."
        )
    try:
        if profiles := profiles_of(grid):
            notes.append(f"a run follows its profiles, from {profiles.start} to {profiles.end}.")
    except GridError as error:
        notes.append(str(error).removeprefix(f"{grid.source}: "))
    return notes


@functools.lru_cache(maxsize=8)
def _named(name: str) -> Grid:
    builders = CASES if name in CASES else {**_pandapower_builders(), **CASES}
    if name not in builders:
        close = difflib.get_close_matches(name, builders, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise GridError(
            f"there is no network named {name!r}.{hint} Use {', '.join(CASES)}, "
            "a function of pandapower.networks, or a network file."
        )
    # Some of pandapower's feeders pick their cables with the global generator.
    state = random.getstate()
    random.seed(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = builders[name]()
    finally:
        random.setstate(state)
    if not isinstance(net, pp.pandapowerNet):
        raise GridError(f"pandapower.networks.{name} builds no network. Choose another.")
    if name == "case33bw":  # pandapower counts it from 0, and every paper from 1
        net.bus["name"] = net.bus.index + 1
    return Grid(name, net)


@functools.lru_cache(maxsize=8)
def _from_file(path: Path, _modified_ns: int, _size: int) -> Grid:
    content = read_network_bytes(path)
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            net, notes = _network_in(content, path)
            return Grid(path.stem, net, path.name, notes)
    except GridError:
        raise
    except Exception as error:  # pandapower raises many kinds
        raise GridError(
            f"{path} is not a pandapower network or MATPOWER case that can be used ({error}). "
            "Save it with pandapower.to_json, or with MATPOWER's savecase."
        ) from error
    finally:
        logger.setLevel(level)


def _network_in(content: bytes, path: Path) -> tuple[pp.pandapowerNet, list[str]]:
    if is_mat(content):
        return network_of_case(case_in(content, path) or {}, path)
    if path.suffix.lower() == ".m":
        return network_of_case(read_case_script(network_text(content), path), path)
    return network_of_json(network_text(content), path), []


def _pandapower_builders() -> dict[str, Callable[[], pp.pandapowerNet]]:
    def needs_no_argument(function: Callable[..., object]) -> bool:
        return all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and needs_no_argument(function)
    }
