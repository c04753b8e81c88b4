import io
import sys
from pathlib import Path

import matplotlib.dates
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from worlds import one_site, small_city, write_log

import cosim
from cosim.report.canvas import png
from cosim.report.supply import _mean_down

STORED = Path(__file__).parents[2] / "data" / "format1" / "result"


def charted(table, kind, y_label="kW", zone=None):
    """The axes of a policy's chart of its table's last column against the first."""
    x, y = table

    class Charting(cosim.AggregatorPolicy):
        def decide(self, now):
            return now.vehicles.max_charge_kw

        def findings(self):
            chart = cosim.Chart(title="t", table="t", x=x, y=[y], y_label=y_label, kind=kind)
            return cosim.Findings(tables={"t": table}, charts=[chart])

    result = cosim.run(one_site(Charting, {"vehicles": 1}))
    result.timeseries["time"] = pd.date_range("2026-03-28T12:00", periods=24, freq="h", tz=zone)
    figure = result.figures()["site: t"]
    assert png(figure).startswith(b"\x89PNG")
    return figure.axes[0]


def test_figures_are_drawn_when_asked_for_and_without_pyplot(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    result, before = cosim.load_result(STORED), dict(matplotlib.rcParams)
    with monkeypatch.context() as patched:
        patched.setattr(Figure, "__init__", None)
        figures = result.figures()
        assert "Load" in figures and "'Load'" in repr(figures)
    figure = figures["Load"]
    assert isinstance(figure, Figure) and figure is figures["Load"]
    drawn_kw = figure.axes[-1].lines[-1].get_ydata()[:-1]
    assert drawn_kw.tolist() == result.timeseries.ev_kw.tolist()
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    figure.savefig(io.BytesIO(), format="pdf")
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(KeyError, match="Load"):
        figures["load"]
    assert 'class="headline"' in result._repr_html_()


def test_every_axis_has_words_that_lie_within_the_figure():
    figures = dict(cosim.run(small_city()).figures())
    del figures["Voltages and loadings"]  # a map
    figures["Load"].set_size_inches(6, 5)
    figures["Plan against delivery"].suptitle("A user's own")
    for name, figure in figures.items():
        figure.draw_without_rendering()
        assert figure.axes[-1].get_xlabel() and all(x.get_ylabel() for x in figure.axes), name
        boxes = [axes.get_tightbbox() for axes in figure.axes]
        for box in boxes:
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), name
        assert not any(boxes[0].overlaps(box) for box in boxes[1:]), name


def test_a_policys_hours_become_clock_times_across_a_change_of_clock():
    axes = charted({"time_h": [0, 6, 23], "kw": [1, 2, 3]}, "line", zone="Europe/Berlin")
    drawn = pd.to_datetime(axes.lines[0].get_xdata())
    assert drawn.strftime("%d %H:%M").tolist() == ["28 12:00", "28 18:00", "29 12:00"]
    assert axes.get_xticklabels()[0].get_text() == "12:00\n28 Mar 2026"
    assert axes.get_ylabel() == "Power, kW"


def test_a_period_without_a_row_stays_empty():
    axes = charted({"time_h": [0, 1, 4], "count": [1, 2, 3]}, "scatter")
    np.testing.assert_equal(axes.lines[0].get_ydata()[:5], [1, 2, np.nan, np.nan, 3])


@pytest.mark.parametrize("kind", ["line", "step", "scatter"])
@pytest.mark.parametrize(
    "table",
    [
        {"time_h": [], "y": []},
        {"time_h": [2.0], "y": [np.nan]},
        {"time_h": [3, np.nan, 1], "y": [1, 2, 3]},
        {"time_h": [1, 500], "y": ["on", "off"]},
    ],
)
def test_odd_tables_are_drawn(table, kind):
    assert charted(table, kind, "").get_ylabel() == "y"


def test_two_years_take_few_points_and_keep_their_peak(tmp_path):
    values = np.zeros(17_520)
    values[9_001] = 7
    axes = charted({"time_h": np.arange(17_520), "kw": values}, "line")
    assert len(axes.lines[0].get_xdata()) < 120
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == 7
    stays = [{"arrival": 24 * day, "departure": 24 * day + 1, "energy_kwh": 9} for day in (0, 20)]
    result = cosim.replay(write_log(tmp_path, *stays), site_limit_kw=5, step_minutes=60)
    by_day = result.figures()["Drivers' shortfall"].axes[0].lines[0].get_ydata()
    assert by_day[:21].tolist() == pytest.approx([4, *[0] * 19, 4])


def test_outages_are_counted_by_their_part_of_each_period():
    times = pd.Series(pd.date_range("2026-03-02", periods=4, freq="h"))
    start, end = (times[0] + pd.to_timedelta(x, "h") for x in ([0.5, 1.25], [2.0, np.nan]))
    down = _mean_down(pd.DataFrame({"start": start, "end": end}), times, 1.0)
    assert down.tolist() == [0.5, 1.75, 1, 1]
