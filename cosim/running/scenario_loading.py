"""Reads a scenario, applies overrides, and reports every error at once."""

import contextlib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from cosim.base.errors import InputError, listed, suggestion
from cosim.readers.text import read_text
from cosim.running.scenario_wiring import wiring_problems
from cosim.scenario.dispatcher import Dispatcher
from cosim.scenario.messages import problems_in
from cosim.scenario.schema import Scenario
from cosim.scenario.templates import built_in_scenarios
from cosim.world.data_checks import data_problems
from cosim.world.inputs import read_logs

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: Source = "city", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A checked scenario from a built-in name, a TOML file, a dictionary or another scenario.

    `overrides` maps dotted keys to values, as `--set` does, and None removes a key. Paths in a
    file are relative to it; paths in overrides are relative to the working folder.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    origin, folder, raw = _read(source)
    # A whole table is set before the keys within it.
    for pattern, value in sorted((overrides or {}).items(), key=lambda item: item[0].count(".")):
        for key in _expanded(raw, pattern):
            _override(
                raw, key, _absolute(as_tables(value)) if folder != Path() else as_tables(value)
            )
    context = {"folder": folder}
    try:
        scenario = Scenario.model_validate(raw, context=context)
    except ValidationError as error:
        problems = problems_in(error, Scenario) + wiring_problems(raw, context)
        raise listed(origin, [f"{key}: {message}" for key, message in problems]) from None
    if lines := [f"{key}: {message}" for key, message in wiring_problems(raw, context)]:
        # A run would find these next, so they come now.
        with contextlib.suppress(InputError):
            lines += data_problems(scenario, *read_logs(scenario))
        raise listed(origin, lines)
    return scenario


def _read(source: Source) -> tuple[str, Path, dict[str, Any]]:
    if isinstance(source, Scenario | Mapping):
        return "the scenario", Path(), as_tables(source)
    built_in = built_in_scenarios()
    path = built_in.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if not path.suffix and not path.is_file():
        raise InputError(
            f"there is no scenario {str(source)!r}. {suggestion(str(source), built_in)} "
            "Or give the path of a TOML file."
        )
    try:
        raw = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. `cosim new scenario` writes an example."
        ) from None
    raw.setdefault("name", path.stem)
    return str(source), Path() if source in built_in else path.parent, raw


def as_tables(value: Any) -> Any:
    """A deep copy in the types that TOML has. A policy object stays what it is."""
    if isinstance(value, BaseModel):
        return as_tables(dict(value))
    if isinstance(value, Mapping):
        return {str(key): as_tables(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_tables(item) for item in value]
    return value.tolist() if isinstance(value, np.generic) or hasattr(value, "__array__") else value


def _absolute(value: Any) -> Any:
    """Anchors the files that an override names to the working folder."""
    if isinstance(value, dict):
        return {key: _absolute(item) for key, item in value.items()}
    if isinstance(value, str | Path):
        file = str(value).rpartition(":")[0] if ".py:" in str(value) else str(value)
        if Path(file).suffix and os.path.isfile(file):  # noqa: PTH113 - it takes any text
            return str(Path.cwd() / value)
    return value


def _expanded(raw: dict[str, Any], pattern: str) -> list[str]:
    """The keys that a pattern stands for: `*` is every name at its place."""
    before, star, after = f"{pattern}.".partition(".*.")
    if not star:
        return [pattern]
    table: Any = raw
    for part in before.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    if not isinstance(table, dict) or not table:
        raise InputError(f"cannot set {pattern}: {before} has no names for * to stand for.")
    keys = [f"{before}.{name}.{after}".rstrip(".") for name in table if name != "*"]
    return [key for each in keys for key in _expanded(raw, each)]


def _override(raw: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    table: Any = raw
    for depth, part in enumerate(parents):
        slot = _slot(table, part, key)
        child = table[slot] if isinstance(table, list) else table.get(slot)
        is_policy = part == "policy" or (
            parents[0] == "dispatcher" and part in Dispatcher.model_fields
        )
        if child is None:
            _refuse_near_miss(table, parents[: depth + 1], key)
            child = {}
        elif is_policy and not isinstance(child, dict):
            child = {"name": child}
        elif not isinstance(child, dict | list):
            place = ".".join(parents[: depth + 1])
            raise InputError(f"cannot set {key}: {place} is {child!r}, not a table. Set {place}.")
        table[slot] = child
        table = child
    if value is None and isinstance(table, dict) and last in table:
        del table[last]
    else:
        table[_slot(table, last, key)] = value


def _slot(table: Any, part: str, key: str) -> Any:
    if not isinstance(table, list):
        return part
    if not part.isdecimal() or int(part) >= len(table):
        raise InputError(
            f"cannot set {key}: {part!r} should be a position from 0 to {len(table) - 1}."
        )
    return int(part)


def _refuse_near_miss(table: dict[str, Any], parts: list[str], key: str) -> None:
    """A key under an unknown agent or fleet is a slip: a new one is set as a whole table."""
    if len(parts) > 1 and parts[-2] in ("aggregators", "stations", "fleets"):
        raise InputError(
            f"cannot set {key}: {'.'.join(parts[:-1])} has no {parts[-1]!r}. "
            f"{suggestion(parts[-1], table)} To add one, set {'.'.join(parts)} to a whole table."
        )
