"""What a user can say about a file that does not say it itself."""

import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cosim.base.errors import InputError, suggestion

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "duration_unit": ("h", "min", "s"),
}


@dataclass(frozen=True)
class Reading:
    """Each is a command's option and a scenario's key. None leaves it to the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    time_zone: str | None = None
    unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    duration_unit: str | None = None
    step_s: float | None = None
    series: str | None = None
    cumulative: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {value!r}. Use {' or '.join(map(repr, choices))}.")
        if self.time_zone is not None and not is_zone(self.time_zone):
            names = sorted(zoneinfo.available_timezones())
            hint = suggestion(self.time_zone, names)
            hint = hint if hint.startswith("Did") else "Use a name such as Europe/Oslo or UTC."
            raise InputError(f"there is no time zone {self.time_zone!r}. {hint}")
        if self.cumulative not in (None, True, False):
            raise InputError(f"cumulative is {self.cumulative!r}. Use True or False.")
        if self.step_s is not None and not 0.001 <= self.step_s <= 366 * 86_400:
            raise InputError(f"step_s is {self.step_s}. Give the seconds between two values.")


def is_zone(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        return False
    return True


def setting(name: str, value: str) -> str:
    """How to give an option, on the command line and in a scenario."""
    written = value if name == "step_s" else f'"{value}"'
    return f"--{name.replace('_', '-')} {value} (in a scenario, {name} = {written})"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, for a message."""
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def column_setting(field_name: str) -> str:
    return f'--column {field_name}=HEADER (in a scenario, columns.{field_name} = "HEADER")'
