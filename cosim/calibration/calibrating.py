"""From a log to a scenario, with a check on weeks that the fit did not see."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.base.errors import InputError
from cosim.base.wording import counted
from cosim.calibration.fitting import fit_fleet
from cosim.calibration.samples import PAUSE_DAYS, compare, drawn_stays, observed_stays, open_days
from cosim.calibration.scenario_text import toml_text
from cosim.readers.log_amounts import IMPOSSIBLE_KW
from cosim.readers.logs import read_log
from cosim.readers.options import Reading
from cosim.results.csv_files import write_table
from cosim.results.folder import atomic_folder
from cosim.scenario.habits import LONGEST_STAY_H

FEWEST_STAYS = 20
TOLERANCE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """Behaviour fitted to a log."""

    scenario: dict[str, Any]
    """For `cosim.run` or a study. Its fleet is `aggregators.site.fleets.drivers`."""
    comparison: pd.DataFrame
    """check, measure, observed, fitted, and the standard error of the observed."""
    notes: list[str]
    _samples: tuple[pd.DataFrame, pd.DatetimeIndex, pd.DataFrame]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Writes scenario.toml, fit.png and comparison.csv into a new or empty folder."""
        from cosim.calibration.plot import save_plot

        if Path(folder).is_dir() and any(Path(folder).iterdir()):
            raise InputError(f"{folder} is not empty. Choose a new or empty folder.")
        with atomic_folder(Path(folder), overwrite=False) as draft:
            (draft / "scenario.toml").write_text(toml_text(self.scenario), encoding="utf-8")
            write_table(self.comparison, draft / "comparison.csv")
            save_plot(*self._samples, self.scenario["description"], draft / "fit.png")
        return Path(folder)


def calibrate(
    log: str | os.PathLike[str],
    *,
    max_kw: float = 7.4,
    declarations: str = "logged",
    **reading: Any,
) -> Calibration:
    """Fits arrivals, stays, energy and honesty to a log. `reading` is as for `inspect`.

    `max_kw` is the rating where the log has none; otherwise it is the log's median. With
    `declarations` "none", fitted drivers declare nothing.
    """
    if not 0.001 <= max_kw < math.inf:
        raise InputError(f"max_kw is {max_kw}. Give a positive rating, such as 7.4.")
    if declarations not in ("logged", "none"):
        raise InputError(f"declarations is {declarations!r}. Use 'logged' or 'none'.")
    path = Path(log)
    read = read_log(path, Reading(**reading))
    stays, notes = observed_stays(read), list(read.notes)
    days = open_days(stays)
    if paused := (days[-1] - days[0]).days + 1 - len(days):
        notes.append(f"{paused:,} days in pauses of over {PAUSE_DAYS} days count as missing data.")
    plausible = (stays.stay_h <= LONGEST_STAY_H) & (
        stays.energy_kwh <= IMPOSSIBLE_KW * stays.stay_h
    )
    if not plausible.all():
        notes.append(
            f"The fit and its checks leave out {counted((~plausible).sum(), 'stay')} of over "
            f"{LONGEST_STAY_H // 24} days or {IMPOSSIBLE_KW:,.0f} kW."
        )
    stays = stays[plausible]
    if len(stays) < FEWEST_STAYS:
        raise InputError(
            f"{path} has {len(stays)} plausible stays, and a fit needs {FEWEST_STAYS}. "
            "Give a longer log, or use cosim replay."
        )
    if days.dayofweek.nunique() < 7:
        notes.append("The log lacks some days of the week. They get the mean day's arrivals.")
    if declarations == "none":
        stays = stays.assign(early_h=math.nan)
    elif stays.early_h.isna().all():
        notes.append(
            "The log has no declarations, so fitted drivers declare their true departure. To take "
            "that foresight away, give --declarations none, or set honesty.early_leave."
        )
    if read.stays.max_kw.notna().any():
        max_kw = max(float(read.stays.max_kw.median()), 0.001)

    fleet = fit_fleet(stays, days, max_kw)
    if declarations == "none":
        fleet["habits"]["declared"] = 0.0
    if (spread := fleet["habits"]["daily_spread"]) > 0.5:
        notes.append(
            f"The rate of arrivals varies by {spread:.0%} between days, and so will drawn days. If "
            "that is growth or a closure, fit a steadier part of the log, or lower daily_spread."
        )
    drawn = drawn_stays(fleet)
    checks = {"whole log": compare(stays, days, drawn), **_held_back(stays, days, max_kw)}
    comparison = pd.concat(checks, names=["check"]).reset_index("check").reset_index(drop=True)
    if len(checks) == 1:
        notes.append("The log is too short to hold weeks back, so the fit is not checked on any.")
    scenario = {
        "format": 1,
        "name": f"{path.name.partition('.')[0]}-fit",
        "description": f"Fitted to {len(stays):,} stays on {len(days):,} days of {path.name}",
        "time": {"days": 7},
        "aggregators": {
            "site": {
                "policy": "uncontrolled",
                "fleets": {"drivers": fleet | {"batteries": "ideal"}},
            }
        },
    }
    return Calibration(scenario, comparison, notes + _drift(comparison), (stays, days, drawn))


def _held_back(
    stays: pd.DataFrame, days: pd.DatetimeIndex, max_kw: float
) -> dict[str, pd.DataFrame]:
    """Weeks from all over the log test the model. The last weeks test whether habits drift."""
    week = pd.factorize(days.to_period("W"))[0]
    checks = {}
    for name, held in {
        "every fourth week held back": week % 4 == 3,
        "last quarter held back": week >= math.ceil(0.75 * (week[-1] + 1)),
    }.items():
        unseen = stays.day.isin(days[held])
        if min(unseen.sum(), (~unseen).sum()) >= FEWEST_STAYS:
            drawn = drawn_stays(fit_fleet(stays[~unseen], days[~held], max_kw))
            checks[name] = compare(stays[unseen], days[held], drawn)
    return checks


def _drift(comparison: pd.DataFrame) -> list[str]:
    means = comparison[comparison.measure.str.startswith("mean") & (comparison.observed > 0)]
    return [
        f"{row.check.capitalize()}: the fitted {row.measure.partition(',')[0]} is "
        f"{row.fitted / row.observed - 1:+.1%} off the observed, whose standard error is "
        f"{row.standard_error / row.observed:.1%}."
        for row in means.itertuples()
        if abs(row.fitted / row.observed - 1) > TOLERANCE
    ]
