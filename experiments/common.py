"""What the experiment scripts share: their options, and the way that they write results."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

AGAINST_PAPER = ("Result", "Published", "Ours", "Why they differ")

matplotlib.rcParams.update(
    {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#e5e7eb",
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
    }
)


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, help="a new or empty folder; by default under results/")
    parser.add_argument("--quick", action="store_true", help="a smaller version, under a minute")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in --out")
    return parser


class Output:
    """An experiment's folder. Make it first, so that a refusal comes before the long work."""

    def __init__(self, name: str, arguments: argparse.Namespace) -> None:
        self.folder: Path = arguments.out or Path("results", name)
        if (self.folder / "results.json").exists() and not arguments.overwrite:
            print(
                f"{self.folder} holds earlier results. Choose another --out, or pass --overwrite."
            )
            raise SystemExit(2)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._quick: bool = arguments.quick
        self._rows: list[tuple[str, str, str, str]] = []

    def compare(self, what: str, published: object, ours: object, reason: str = "") -> None:
        """Adds a row to the table of published value, our value, and why they differ."""
        self._rows.append((what, str(published), str(ours), reason))

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=130)

    def finish(self, results: dict[str, Any], header: tuple[str, ...] = AGAINST_PAPER) -> None:
        """Writes comparison.md and, last, results.json."""
        lines = [header, ("---",) * len(header), *self._rows]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        (self.folder / "comparison.md").write_text(table, encoding="utf-8")
        text = json.dumps(
            {"quick": self._quick} | results, indent=2, default=_plain, allow_nan=False
        )
        (self.folder / "results.json").write_text(text + "\n", encoding="utf-8")
        code_page = sys.stdout.encoding or "utf-8"  # that of a pipe may lack ² or ±
        print(f"{table}\nWrote {self.folder}".encode(code_page, "replace").decode(code_page))


def draw_estimates(
    axes: Axes, x: Any, estimates: pd.DataFrame, scale: float = 1, label: str = ""
) -> Axes:
    """Draws a study's values with their intervals, joined by a line if `x` is numbers."""
    value, low, high = (scale * estimates[column].to_numpy() for column in ("value", "low", "high"))
    line = "" if isinstance(next(iter(x)), str) else "-"
    axes.errorbar(
        x, value, [value - low, high - value], marker="o", linestyle=line, capsize=3, label=label
    )
    axes.margins(x=0.08 if line else 0.25)
    return axes


def mean_and_half_width(samples: Any) -> dict[str, float | None]:
    """The mean of independent samples, and the half-width of its 95% interval, if there is one."""
    from scipy import stats

    values = pd.Series(samples, dtype=float)
    half = stats.t.ppf(0.975, len(values) - 1) * values.sem() if len(values) > 1 else None
    return {"mean": float(values.mean()), "half_width": half and float(half)}


def _plain(value: Any) -> Any:
    return value.to_dict("records") if isinstance(value, pd.DataFrame) else value.tolist()
