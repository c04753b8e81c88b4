"""A fitted scenario as TOML that a person can read and change."""

import json
from collections.abc import Iterator
from typing import Any

_COMMENTS = {
    "vehicles": "mean stays a day; change it to scale the fleet",
    "batteries": 'or "models", for vehicle models with losses and discharging',
    "policy": 'or "fcfs", "edf", "llf", "mpc", "hedge"',
    "arrivals": "for each vehicle: a row a day from Monday, a column an hour",
    "early_leave": "of the drivers who declare a departure",
}


def toml_text(table: dict[str, Any]) -> str:
    return "\n".join(_lines(table, "")).lstrip("\n") + "\n"


def _lines(table: dict[str, Any], key: str, brackets: str = "[{}]") -> Iterator[str]:
    def is_tables(value: Any) -> bool:
        return isinstance(value, list) and all(isinstance(item, dict) for item in value)

    plain = {k: v for k, v in table.items() if not isinstance(v, dict) and not is_tables(v)}
    if plain and key:
        yield from ("", brackets.format(key))
    for name, value in plain.items():
        comment = f"  # {_COMMENTS[name]}" if name in _COMMENTS else ""
        if isinstance(value, list) and isinstance(value[0], list):
            yield from (f"{name} = [{comment}", *(f"  {_value(row)}," for row in value), "]")
        else:
            yield f"{name} = {_value(value)}{comment}"
    for name, value in table.items():
        inner = f"{key}.{name}".lstrip(".")
        if isinstance(value, dict):
            yield from _lines(value, inner)
        elif is_tables(value):
            for item in value:
                yield from _lines(item, inner, "[[{}]]")


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(f'{number:g}' for number in value)}]"
    if isinstance(value, str):
        value = "".join(letter if letter.isprintable() else "?" for letter in value)
    return json.dumps(value, ensure_ascii=False)
