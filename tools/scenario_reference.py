"""Writes the key tables of docs/scenario.md from the schema: python tools/scenario_reference.py"""

import json
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cosim.scenario.schema import Scenario
from cosim.scenario.section import PolicyChoice
from cosim.scenario.series import Series

PAGE = Path(__file__).parents[1] / "docs" / "scenario.md"
MARK = "<!-- Written from the schema by scenario_reference.py. -->\n"
UNITS = {
    "per_kwh": "money/kWh",
    "per_mwh": "money/MWh",
    "per_mw": "money/MW",
    "per_km": "kWh/km",
    **{
        unit.lower(): unit
        for unit in ("kWh", "kW", "MW", "MWh", "km", "h", "s", "pu", "minutes", "days")
    },
    "percent": "%",
    "soc": "share",
}


def page() -> str:
    tables = [*_tables(Scenario, ""), _table(Series, "A series"), ""]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(tables)


def _tables(model: type[BaseModel], path: str) -> Iterator[str]:
    yield _table(model, f"`[{path}]`" if path else "Top level")
    for name, field in model.model_fields.items():
        if section := _section(field.annotation):
            kinds = (field.annotation, *typing.get_args(field.annotation))
            is_named = dict in map(typing.get_origin, kinds)
            yield from _tables(section, f"{path}.{name}".lstrip(".") + ".NAME" * is_named)


def _table(model: type[BaseModel], title: str) -> str:
    lines = [
        f"\n### {title}\n",
        f"{(model.__doc__ or '').splitlines()[0]}\n",
        "| Key | Unit | Default | Meaning |",
        "|---|---|---|---|",
    ]
    for name, field in model.model_fields.items():
        if field.description or not _section(field.annotation):
            meaning = " ".join((field.description or "").split()).replace("|", "\\|")
            choices = (
                typing.get_args(field.annotation)
                if typing.get_origin(field.annotation) is typing.Literal
                else ()
            )
            meaning += (
                f" One of {', '.join(f'`{each}`' for each in choices)}." if choices[1:] else ""
            )
            lines.append(f"| `{name}` | {_unit(name, field)} | {_default(field)} | {meaning} |")
    return "\n".join(lines)


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for each in typing.get_args(annotation) for model in _models_in(each)]


def _section(annotation: Any) -> type[BaseModel] | None:
    return next(
        (each for each in _models_in(annotation) if each not in (Series, PolicyChoice)), None
    )


def _unit(name: str, field: FieldInfo) -> str:
    unit = next((unit for ending, unit in UNITS.items() if f"_{name}".endswith(f"_{ending}")), "")
    if not unit and any(getattr(rule, "le", None) == 1 for rule in field.metadata):
        unit = "share"
    return f"series {unit}".strip() if Series in _models_in(field.annotation) else unit


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    value = value.name if isinstance(value, PolicyChoice) else value
    if value is None or value == {} or _section(field.annotation):
        return ""
    text = "" if isinstance(value, BaseModel) else json.dumps(value)
    return f"`{text}`" if 0 < len(text) < 50 else "built in"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
