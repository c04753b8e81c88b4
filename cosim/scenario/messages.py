"""Turns pydantic's errors into lines that name the key, the value and the remedy."""

import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from cosim.base.errors import suggestion

Problem = tuple[str, str]
"""A dotted key, and what is wrong with it."""


def problems_in(error: ValidationError, model: type[BaseModel], under: str = "") -> list[Problem]:
    """One problem for each key that `model` refused."""
    found: dict[str, str] = {}
    for item in error.errors():
        parts, owner = _walk(model, item["loc"])
        value = item["input"]
        if item["type"] == "extra_forbidden":
            keys = [field.alias or name for name, field in owner.model_fields.items()]
            message = f"unknown key. {suggestion(parts[-1], keys)}"
        elif item["type"] == "missing":
            field = owner.model_fields.get(parts[-1])
            message = f"missing. Add it. {(field and field.description) or ''}".strip()
        elif item["type"] == "value_error":
            message = item["msg"].removeprefix("Value error, ") + "."
        elif item["type"] in ("model_type", "dict_type"):
            message = f"got {value!r}, but it should be a table of keys."
        elif item["type"] == "literal_error" and parts == ["format"]:
            message = f"this version reads format 1, not {value!r}. Upgrade v2g-cosim."
        else:
            shown = repr(value) if len(repr(value)) < 60 else f"{repr(value)[:56]} ..."
            message = f"got {shown}, but {item['msg'].replace('Input', 'it', 1)}."
        found.setdefault(".".join([under, *parts] if under else parts), message)
    return list(found.items())


def _walk(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], Any]:
    """The parts of a location that a user wrote, and the section that holds the last one."""
    parts: list[str] = []
    owner: Any = model
    kind: Any = model
    for part in location:
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            owner, field = kind, kind.model_fields.get(str(part))
            kind = _bare(field.annotation) if field else None
        elif typing.get_origin(kind) in (dict, list) and part != "[key]":
            kind = _bare(typing.get_args(kind)[-1])
        else:
            break  # pydantic's label for a member of a union
        if part != "[key]":
            parts.append(str(part))
    return parts, owner


def _bare(annotation: Any) -> Any:
    """An annotation without `Annotated` and `| None`."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated or type(None) in arguments:
        return _bare(arguments[0])
    return annotation
