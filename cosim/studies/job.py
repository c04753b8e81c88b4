"""All that a worker needs for any run of a study, files included."""

import hashlib
import inspect
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.base.errors import InputError
from cosim.policy.registry import NO_POLICY, find_policy, parameters_of
from cosim.policy.roles import Policy
from cosim.results.notes import file_notes, scenario_notes
from cosim.results.summary import as_json, resolved_scenario, versions
from cosim.running.scenario_loading import Source, as_tables, load_scenario
from cosim.scenario.schema import Scenario
from cosim.world.inputs import read_inputs

MAX_VARIANTS = 1000


@dataclass(frozen=True)
class Job:
    scenarios: list[dict[str, Any]]
    """A variant each, as plain tables. A policy given as an object stays one."""
    files: dict[str, bytes]
    """The content of every file that they name, by the path that they name it by."""
    tolerance: float
    timeout_s: float | None
    version: str
    is_built_in: bool = False
    """Whether its runs call no code of the user's."""


@dataclass(frozen=True)
class Definition:
    """A study as the user asked for it."""

    job: Job
    settings: list[dict[str, Any]]
    """By variant, the values of the varied keys."""
    resolved: list[dict[str, Any]]
    identity: dict[str, Any]
    """What must be the same for stored runs to be reused."""
    notes: list[str]
    """How the files were read, and any variant's foresight."""


def define(
    source: Source,
    overrides: Mapping[str, Any],
    vary: Mapping[str, Sequence[Any]],
    tolerance: float,
    timeout_s: float | None,
) -> Definition:
    for key, values in vary.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"vary {key}: got {values!r}. Give a list of values.")
        if key == "seed":
            raise InputError(
                "vary seed: every variant runs on the same random days. Raise runs instead."
            )
    settings = list(
        itertools.islice(
            (dict(zip(vary, each, strict=True)) for each in itertools.product(*vary.values())),
            MAX_VARIANTS + 1,
        )
    )
    if len(settings) > MAX_VARIANTS:
        raise InputError(f"vary gives more than {MAX_VARIANTS:,} combinations. Use fewer values.")
    scenarios = [load_scenario(source, {**overrides, **each}) for each in settings]
    tables = [as_tables(scenario) for scenario in scenarios]
    files: dict[str, bytes] = {}
    for table in tables:
        map_files(table, lambda path: _remember(files, path))
    # Read now, so that a variant that cannot start stops the study before any run is stored.
    distinct = {
        repr(_without_policies(table)): each for table, each in zip(tables, scenarios, strict=True)
    }
    notes: list[str] = []
    sites = [site for scenario in scenarios for site in scenario.aggregators.values()]
    if files or len(distinct) > 1 or scenarios[0].grid or not all(site.is_plain for site in sites):
        read = (file_notes(read_inputs(each)) for each in distinct.values())
        notes += dict.fromkeys(itertools.chain.from_iterable(read))
    notes += dict.fromkeys(note for each in scenarios for note in scenario_notes(each))
    resolved = [resolved_scenario(scenario) for scenario in scenarios]
    own_code = dict(_policy_sources(scenarios))
    identity = {
        "tolerance": tolerance,
        "variants": [map_files(each, lambda path: Path(path).name) for each in resolved],
        "files": _fingerprints(files) | own_code,
    }
    is_built_in = not own_code and not any(path.endswith(".py") for path in files)
    job = Job(tables, files, tolerance, timeout_s, versions()["v2g-cosim"], is_built_in)
    return Definition(
        job,
        [{key: label(value) for key, value in each.items()} for each in settings],
        resolved,
        identity,
        notes,
    )


def label(value: Any) -> Any:
    """A varied value as a cell of a table: a number as it is, anything else as text."""
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, Policy):
        parameters = (f"{key}={each!r:.20}" for key, each in parameters_of(value).items())
        return f"{type(value).__name__}({', '.join(parameters)})"
    plain = as_json(value)
    return plain if type(plain) in (int, float, str) else json.dumps(plain, ensure_ascii=False)


def map_files(table: Any, change: Callable[[str], str], key: str = "") -> Any:
    """A copy of a scenario's tables, with `change` applied to the path of each file."""
    if isinstance(table, dict):
        return {name: map_files(value, change, name) for name, value in table.items()}
    if isinstance(table, list):
        return [map_files(value, change, key) for value in table]
    if isinstance(table, str) and key == "name" and ".py:" in table:
        path, _, attribute = table.rpartition(":")
        return f"{change(path)}:{attribute}"
    if isinstance(table, str) and (key == "file" or (key == "network" and Path(table).suffix)):
        return change(table)
    return table


def _without_policies(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {key: _without_policies(value) for key, value in table.items() if key != "policy"}


def _remember(files: dict[str, bytes], path: str) -> str:
    try:
        if path not in files:
            files[path] = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    return path


def _fingerprints(files: dict[str, bytes]) -> dict[str, str]:
    """Policies are kept as text, so that a change can be shown."""
    found: dict[str, str] = {}
    for path, content in files.items():
        name = Path(path).name
        while name in found:
            name = f"another {name}"
        is_code = path.endswith(".py")
        found[name] = (
            content.decode(errors="replace")
            if is_code
            else f"SHA-256 {hashlib.sha256(content).hexdigest()}"
        )
    return found


def _policy_sources(scenarios: list[Scenario]) -> Iterator[tuple[str, str]]:
    """The code of users' policies that come as a module or an object, where Python has it."""
    for scenario in scenarios:
        choices = [
            *(("aggregator", agent.policy) for agent in scenario.aggregators.values()),
            *(("station", agent.policy) for agent in scenario.stations.values()),
            *scenario.dispatcher,
        ]
        for role, choice in choices:
            if choice.name == NO_POLICY or (isinstance(choice.name, str) and ".py:" in choice.name):
                continue
            found = find_policy(role, choice.name)
            kind = found if isinstance(found, type) else type(found)
            if kind.__module__.partition(".")[0] != "agents":
                holder = inspect.getmodule(kind) if isinstance(choice.name, str) else kind
                try:
                    yield (
                        f"{kind.__module__}:{kind.__qualname__}",
                        inspect.getsource(holder or kind),
                    )
                except (OSError, TypeError):
                    yield f"{kind.__module__}:{kind.__qualname__}", _compiled_form(kind)


def _compiled_form(kind: type) -> str:
    """For a class typed at a prompt, which has no source."""
    codes = [each.__code__ for each in vars(kind).values() if inspect.isfunction(each)]
    parts = [
        (code.co_code, code.co_names, [each for each in code.co_consts if not inspect.iscode(each)])
        for code in codes
    ]
    return f"SHA-256 {hashlib.sha256(repr(parts).encode()).hexdigest()}"
