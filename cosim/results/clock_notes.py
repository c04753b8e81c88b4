"""Where a run's clock is not quite that of its settings or files."""

from collections.abc import Iterator

import pandas as pd

from cosim.base.timeline import DAY_MS
from cosim.scenario.section import sections_in
from cosim.scenario.series import Series
from cosim.world.inputs import Inputs


def clock_notes(inputs: Inputs) -> Iterator[str]:
    time, timeline = inputs.scenario.time, inputs.timeline
    if DAY_MS % timeline.step_ms and (time.days or 1) % 1 == 0 and timeline.end_ms % DAY_MS:
        end = timeline.times[timeline.periods]
        yield (
            f"Steps of {time.step_minutes} minutes do not fit the run's days, so it goes on to "
            f"{end:%Y-%m-%d %H:%M}, and its totals count that."
        )
    if timeline.start.tz:
        return
    for key, series in sections_in(inputs.scenario):
        start = series.read().start if isinstance(series, Series) and series.file else None
        if start and start.tz and key != "regulation.signal":
            first = pd.Timestamp(getattr(series, "first_day", None) or timeline.start)
            hours = pd.date_range(first, periods=int(timeline.end_h) + 1, freq="h")
            if hours.tz_localize(start.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
                yield (
                    f"{key}: the file's clock changes within the run, which has no time zone. So a "
                    "repeated hour is read once, and a skipped one is filled in. Give the log's "
                    "time_zone, and the file's, to keep every reading."
                )
