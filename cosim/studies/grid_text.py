"""What a study says of its grid: the element that limits first, and days against periods."""

from collections.abc import Iterator
from typing import NamedTuple

from cosim.base.wording import counted
from cosim.studies.indices import INDICES
from cosim.studies.record import StudyRecord, by_variant

BY_DAY = {
    "overload_probability": "overload_day_probability",
    "voltage_violation_probability": "voltage_violation_day_probability",
}
MOST_ELEMENTS = 4
COLUMNS = ("limiting_element", "limiting_hour", "limiting_periods")


class Limiting(NamedTuple):
    element: str
    runs: int
    """In which it is the one."""
    hour: int
    """In which it is most often at its worst."""

    @property
    def when(self) -> str:
        return f"{self.hour:02}:00 to {self.hour + 1:02}:00"


def limiting_elements(study: StudyRecord, variant: int) -> tuple[list[Limiting], bool]:
    """The commonest first, and whether they break their limits or are only the nearest to them."""
    if "limiting_element" not in study.runs:
        return [], False
    runs = study.runs[study.runs.variant == variant].dropna(subset="limiting_hour")
    broken = runs[runs.limiting_periods > 0]
    runs = broken if len(broken) else runs
    found = [
        Limiting(str(element), len(hours), int(hours.mode().iloc[0]))
        for element, hours in runs.groupby("limiting_element").limiting_hour
    ]
    return sorted(found, key=lambda each: -each.runs), bool(len(broken))


def telling_variant(study: StudyRecord) -> int:
    """The value just past a largest one. Otherwise the first that breaks a limit, or the last."""
    order = list(range(len(study.summary["variants"])))
    if (target := study.summary["target"]) and "descending" in target:
        order = target["descending"][::-1]
        if target["variant"] is not None:
            order = order[order.index(target["variant"]) + 1 :] or order[-1:]
    return next((each for each in order if limiting_elements(study, each)[1]), order[-1])


def first_limit(study: StudyRecord, names: list[str]) -> str:
    variant = telling_variant(study)
    found, is_broken = limiting_elements(study, variant)
    if not found:
        return ""
    first, runs = found[0], counted(study.summary["runs"], "run")
    where = f"With {names[variant]}, " if names[1:] else ""
    if not is_broken:
        return (
            f"{where}{'no' if where else 'No'} bus or branch breaks a limit. Nearest is "
            f"{first.element}, in {first.runs:,} of {runs}, most often from {first.when}."
        )
    others = f" Others are in {sum(each.runs for each in found[1:]):,}." if found[1:] else ""
    return (
        f"{where}{first.element} is furthest beyond its limit in {first.runs:,} of {runs}, "
        f"most often from {first.when}.{others}"
    )


def limiting_rows(study: StudyRecord, names: list[str]) -> list[list[str]]:
    rows = [["variant", "element", "furthest beyond its limit in", "most often from"]]
    for variant, name in enumerate(names):
        found, is_broken = limiting_elements(study, variant)
        rows += [
            [name, each.element, counted(each.runs, "run"), each.when]
            for each in found[: MOST_ELEMENTS * is_broken]
        ]
    return rows


def caveats(study: StudyRecord, names: list[str]) -> Iterator[str]:
    runs = study.runs[study.runs.status == "ok"]
    if "grid_periods" in runs and "periods_loading_unsafe" not in runs:
        yield "No branch has a rating, so there is no probability of overload."
    if "grid_days" not in runs:
        return
    if lacking := int((runs.grid_days.isna() & runs.grid_periods.notna()).sum()):
        yield f"The indices by day leave out {counted(lacking, 'run')} from an earlier release."
    if ((runs.grid_days > 0) & (runs.grid_periods_past_days > 0)).any():
        yield "The indices by day count whole days from the start, and leave out the last part."
    if days := int((runs.days_unsafe - runs.days_unsafe_by_vehicles).sum()):
        yield (
            f"On {days:,} of the {counted(int(runs.days_unsafe.sum()), 'day')} with a violation, "
            "vehicles neither cause nor worsen one. vehicle_violation_day_probability leaves "
            "those out."
        )
    target = study.summary["target"]
    if not target or target["variant"] is None:
        return
    _, own = by_variant(runs, study.summary["variants"])[target["variant"]]
    for name, goal in target["asked"].items():
        if name in BY_DAY and (index := INDICES[BY_DAY[name]]).applies_to(own):
            share = index.estimate(own, study.summary["confidence"]).value
            if share > 2 * goal and BY_DAY[name] not in target["asked"]:
                yield (
                    f"WARNING: {name} counts periods. With {names[target['variant']]}, that limit "
                    f"is broken on {share:.0%} of days. For days, set a target on {BY_DAY[name]}."
                )
