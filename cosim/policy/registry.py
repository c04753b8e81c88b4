"""Finds a policy by name, module or file, and builds it with checked parameters."""

import copy
import difflib
import functools
import hashlib
import importlib
import inspect
import sys
import typing
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from cosim.base.errors import InputError, suggestion
from cosim.policy.calls import describe_exception
from cosim.policy.roles import ROLES, Policy
from cosim.scenario.section import PolicyChoice

NO_POLICY = "none"


class ParameterError(ValueError):
    """A policy's parameters do not fit its `__init__`."""

    def __init__(self, errors: ValidationError, model: type[BaseModel]) -> None:
        super().__init__(str(errors))
        self.errors, self.model = errors, model


@functools.cache
def registered(role: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"cosim.{role}")}


def build_policy(role: str, choice: PolicyChoice) -> Any:
    """A new instance, so that no run sees what another remembered."""
    found, base = find_policy(role, choice.name), ROLES[role]
    kind: Any = found if isinstance(found, type) else type(found)
    if isinstance(found, base):
        if choice.parameters:
            raise InputError("a policy object takes no parameters. Pass its class instead.")
        _refuse_misspelt_hooks(kind, role)
        return copy.deepcopy(found)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(
            f"{choice.name!r} is not a subclass of cosim.{base.__name__}. Make it one."
        )
    if inspect.isabstract(found):
        lacking = ", ".join(found.__abstractmethods__)  # type: ignore[attr-defined]
        raise InputError(f"{found.__name__} lacks the method {lacking}. Add it.")
    _refuse_misspelt_hooks(kind, role)
    is_bare = not (choice.parameters or _needs_parameters(kind))
    parameters = {} if is_bare else _checked_parameters(found, choice)
    try:
        return found(**{name: parameters[name] for name in choice.parameters})
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{found.__name__} could not be built: {describe_exception(error)}"
        ) from error


def resolved_choice(role: str, choice: PolicyChoice) -> dict[str, Any]:
    """The policy's name and every parameter, defaults included, for the record of a run."""
    if choice.name == NO_POLICY:
        return {"name": NO_POLICY}
    found = find_policy(role, choice.name)
    kind: Any = found if isinstance(found, type) else type(found)
    name = choice.name if isinstance(choice.name, str) else f"{kind.__module__}:{kind.__qualname__}"
    return {
        "name": name,
        **(_checked_parameters(kind, choice) if found is kind else parameters_of(found)),
    }


def parameters_of(policy: Policy) -> dict[str, Any]:
    """The parameters that a policy object keeps under their own names."""
    kind: Any = type(policy)
    known = _parameter_model(kind).model_fields
    return {key: getattr(policy, key) for key in known if hasattr(policy, key)}


@functools.lru_cache(maxsize=64)
def _refuse_misspelt_hooks(kind: Any, role: str) -> None:
    """A method or flag that is one letter off would silently never be used."""
    base = ROLES[role]
    unused = [
        name for name in dir(base) if name[0] != "_" and getattr(kind, name) is getattr(base, name)
    ]
    own = set(dir(kind)) - set(dir(base)) - set(_parameter_model(kind).model_fields)
    for name in sorted(each for each in own if each[0] != "_"):
        if close := difflib.get_close_matches(name, unused, n=1, cutoff=0.9):
            raise InputError(
                f"{kind.__name__}.{name} would never be used. Did you mean {close[0]!r}? "
                "If it is your own, start its name with an underscore."
            )


def _checked_parameters(kind: Any, choice: PolicyChoice) -> dict[str, Any]:
    model = _parameter_model(kind)
    try:
        return dict(model.model_validate(copy.deepcopy(choice.parameters)))
    except ValidationError as error:
        raise ParameterError(error, model) from None


@functools.lru_cache(maxsize=64)
def _needs_parameters(kind: Any) -> bool:
    return any(each.is_required() for each in _parameter_model(kind).model_fields.values())


@functools.lru_cache(maxsize=64)
def _parameter_model(kind: Any) -> type[BaseModel]:
    try:
        hints = typing.get_type_hints(kind.__init__, include_extras=True)
    except NameError:
        hints = {}
    parameters = inspect.signature(kind).parameters.values()
    fields: dict[str, Any] = {
        each.name: (hints.get(each.name, Any), ... if each.default is each.empty else each.default)
        for each in parameters
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    config = ConfigDict(extra="allow" if takes_any else "forbid", arbitrary_types_allowed=True)
    return create_model(kind.__name__, __config__=config, **fields)


def find_policy(role: str, name: Any) -> Any:
    if not isinstance(name, str):
        return name
    if ":" not in name:
        if name not in registered(role):
            raise InputError(
                f"there is no {role} policy {name!r}. {suggestion(name, registered(role))} "
                "Name your own as file.py:Class or package.module:Class."
            )
        name = registered(role)[name].value
    place, _, attribute = name.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError(f"there is no policy file {place}. Check the path.")
    try:
        if place.endswith(".py"):
            module = _module_from(Path(place).resolve(), Path(place).read_bytes())
        else:
            module = importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} could not be loaded: {describe_exception(error)}") from error
    if not hasattr(module, attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{place} has no {attribute!r}. {suggestion(attribute, classes)}")
    return getattr(module, attribute)


@functools.lru_cache(maxsize=64)
def _module_from(path: Path, source: bytes) -> ModuleType:
    """Keyed by content, so that an edited file is read again within one process."""
    name = f"cosim_policy_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module
