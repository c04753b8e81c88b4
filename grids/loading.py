"""Finds a network by name or file."""

import difflib
import functools
import inspect
import random
import warnings
from collections.abc import Callable
from pathlib import Path

import pandapower as pp
import pandapower.networks

from grids.cases import CASES
from grids.errors import GridError
from grids.grid import Grid


def load_grid(source: str) -> Grid:
    """A built-in case, a pandapower built-in or a network file. Callers share the result."""
    path = Path(source)
    if not path.suffix:
        return _named(source)
    if not path.is_file():
        raise GridError(f"there is no network file {source}. Check the path.")
    return _from_file(path, path.stat().st_mtime_ns)


@functools.lru_cache(maxsize=8)
def _named(name: str) -> Grid:
    builders = {**_pandapower_builders(), **CASES}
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
def _from_file(path: Path, _modified_ns: int) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pp.from_json_string(path.read_text(encoding="utf-8-sig"), convert=True)
    except Exception as error:  # pandapower raises many kinds
        raise GridError(
            f"{path} is not a pandapower network ({error}). Save it with pandapower.to_json."
        ) from error
    if not isinstance(net, pp.pandapowerNet):
        raise GridError(f"{path} is not a pandapower network. Save it with pandapower.to_json.")
    return Grid(path.stem, net)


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
