"""The keys that settle what a data file leaves open."""

import dataclasses
from typing import Literal, Self

from pydantic import Field, model_validator

from cosim.base.errors import InputError
from cosim.readers.options import Reading
from cosim.scenario.section import Section


class DataFile(Section):
    """How to read `file`. Each key is needed only where an error asks for it."""

    columns: dict[str, str] = Field(default_factory=dict)
    """The header of each field, such as `{ arrival = "Plugged in" }` or `{ value = "Load" }`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/2026."""
    time_zone: str | None = None
    """The local zone, such as `Europe/Oslo`. Times without an offset are taken to be in it."""
    unit: str | None = None
    """The unit of a log's energy or a series' values, such as `Wh`, `MW` or `EUR/MWh`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The encoding of a text file that is not Unicode, such as `cp1250`."""
    sheet: str | None = None
    """The sheet of a workbook, or one of the lists in a JSON file."""

    @property
    def reading(self) -> Reading:
        names = {field.name for field in dataclasses.fields(Reading)}
        return Reading(**{name: value for name, value in self if name in names})

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            _ = self.reading
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self
