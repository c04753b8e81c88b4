"""The scenario section that replays a charging log."""

from typing import Literal

from cosim.base.ranges import Positive
from cosim.scenario.files import DataFile
from cosim.scenario.section import FilePath


class Log(DataFile):
    """Real stays, each with an ideal battery that takes exactly the logged energy."""

    file: FilePath
    """The log."""
    max_kw: Positive = 7.4
    """The rating of a stay that has none, raised to its mean power where that is higher."""
    declarations: Literal["logged", "none"] = "logged"
    """`none` tells policies only the assumed stay. Otherwise a log without any tells the truth."""
    assumed_stay_h: Positive = 4.0
    """How long a stay is assumed to last until its driver declares."""
    duration_unit: Literal["h", "min", "s"] | None = None
    """The unit of a duration whose header names none."""
