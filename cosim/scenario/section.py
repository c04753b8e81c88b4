"""What the sections of a scenario share."""

from collections.abc import Iterator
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


def sections_in(value: Any, key: str = "") -> Iterator[tuple[str, Section]]:
    """Every section at or below `value`, with its dotted key."""
    if isinstance(value, Section):
        yield key, value
    if isinstance(value, Section | dict | list):
        for name, item in enumerate(value) if isinstance(value, list) else dict(value).items():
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
