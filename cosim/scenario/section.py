"""What the sections of a scenario share."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    model_validator,
)


class Section(BaseModel):
    """A table of a scenario. It is strict: `true` is no number, and an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


_PLAIN = frozenset({str, int, float, bool, type(None)})


def sections_in(value: Any, key: str = "") -> Iterator[tuple[str, Section]]:
    """Every section at or below `value`, with its dotted key."""
    if isinstance(value, list):
        if _PLAIN.issuperset(map(type, value)):  # a series may have thousands of values
            return
        items: Iterable[tuple[Any, Any]] = enumerate(value)
    elif isinstance(value, dict):
        items = value.items()
    elif isinstance(value, Section):
        yield key, value
        items = value
    else:
        return
    for name, item in items:
        if type(item) not in _PLAIN:
            yield from sections_in(item, f"{key}.{name}".lstrip("."))


def beside_scenario(path: str, info: ValidationInfo) -> str:
    """Resolves a path against the folder of the scenario file that names it."""
    folder = (info.context or {}).get("folder", Path())
    return str(folder / Path(path).expanduser())


def _plain_name(name: str) -> str:
    if not name.strip() or "." in name:
        raise ValueError("a name cannot be empty or hold a dot, which separates the parts of a key")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]
FilePath = Annotated[
    str,
    BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path),
    AfterValidator(beside_scenario),
]


class PolicyChoice(Section):
    """A policy and its parameters: `"llf"`, or `{ name = "mpc", objective = "cost" }`."""

    model_config = ConfigDict(extra="allow")

    name: Any
    """A listed name, `package.module:Class` or `file.py:Class`; from Python, a class or object."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, cls):
            return value
        table = dict(value) if isinstance(value, dict) else {"name": value}
        name = table.get("name")
        if isinstance(name, str) and ".py:" in name:
            file, _, attribute = name.rpartition(":")
            table["name"] = f"{beside_scenario(file, info)}:{attribute}"
        return table

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})
