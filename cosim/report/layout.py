"""Places a column of plain panels in one pass, in a fraction of the constrained layout's time."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

GAP_INCHES, TICK_INCHES = 0.06, 0.1


class ColumnLayout(ConstrainedLayoutEngine):
    """Any other figure, such as one to which a user adds a title, gets the constrained layout."""

    def execute(self, fig: Figure) -> Any:
        if not _is_plain_column(fig):
            return super().execute(fig)
        width, height = fig.get_size_inches()
        above = [GAP_INCHES + _reach_above(axes) for axes in fig.axes]
        x_sizes = [_label_sizes(axes.xaxis) for axes in fig.axes]
        below = [
            GAP_INCHES + _place_label(axes, axes.xaxis, TICK_INCHES + sizes[:, 1].max())
            for axes, sizes in zip(fig.axes, x_sizes, strict=True)
        ]
        ratios = np.array(fig.axes[0].get_gridspec().get_height_ratios())  # type: ignore[union-attr]
        heights = max(height - sum(above) - sum(below), 0.1) * ratios / ratios.sum()
        bottoms = height - np.cumsum(heights + above + below) + below

        def place(left: float, right: float) -> None:
            for axes, bottom, own in zip(fig.axes, bottoms, heights, strict=True):
                box = (left, bottom, max(width - left - right, 0.1), own)
                axes.set_position(tuple(np.divide(box, [width, height] * 2)))
                axes.set_in_layout(True)

        place(0, 0)  # a panel's height decides its ticks
        ticks = TICK_INCHES + max(_label_sizes(axes.yaxis)[:, 0].max() for axes in fig.axes)
        left = max(_place_label(axes, axes.yaxis, ticks) for axes in fig.axes)
        place(GAP_INCHES + left, GAP_INCHES + max(sizes[-1, 0] for sizes in x_sizes) / 2)
        return None


def _is_plain_column(figure: Figure) -> bool:
    grids = {axes.get_gridspec() for axes in figure.axes}
    if len(grids) != 1 or figure.legends or figure.texts or (grid := grids.pop()) is None:
        return False
    return grid.get_geometry() == (len(figure.axes), 1) and not any(
        any(text.get_in_layout() for text in axes.texts)
        or axes.child_axes
        or not _has_legend_on_top(axes)
        for axes in figure.axes
    )


def _has_legend_on_top(axes: Axes) -> bool:
    """Or none, or one that is placed within it."""
    if not (legend := axes.get_legend()):
        return True
    return legend.get_bbox_to_anchor() is axes.bbox or legend.get_gid() == "above"


def _inches(artist: Artist) -> np.ndarray:
    return artist.get_window_extent().size / artist.figure.dpi


def _reach_above(axes: Axes) -> float:
    parts = [
        each
        for each in axes.get_children()
        if isinstance(each, Legend) or (isinstance(each, Text) and each.get_text())
    ]
    tops = [each.get_window_extent().y1 - axes.bbox.y1 for each in parts]
    return max([GAP_INCHES, *np.divide(tops, axes.figure.dpi)])


def _label_sizes(axis: Axis) -> np.ndarray:
    """The width and height of each tick's label, after a row of zeros."""
    return np.array([(0, 0), *(_inches(x) for x in axis.get_majorticklabels() if x.get_text())])


def _place_label(axes: Axes, axis: Axis, ticks_inches: float) -> float:
    """Fixes the axis's label beyond its ticks, and returns the room that both take."""
    is_x, away = axis is axes.xaxis, ticks_inches + GAP_INCHES
    shift = ScaledTranslation(-away * (not is_x), -away * is_x, axes.figure.dpi_scale_trans)
    axis.set_label_coords(0.5 * is_x, 0.5 * (not is_x), axes.transAxes + shift)
    return away + _inches(axis.label)[int(is_x)] if axis.label.get_text() else ticks_inches
