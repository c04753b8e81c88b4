"""A study's report: as a page, in a notebook, and as figures."""

from collections.abc import Iterator

from cosim.report.page import notebook_html, report_html
from cosim.report.parts import Figures, Finding, Plot, Table
from cosim.studies import grid_text
from cosim.studies.findings import tables
from cosim.studies.findings.answer import answer
from cosim.studies.findings.plots import further_plots, leading_plots
from cosim.studies.findings.vocabulary import Words
from cosim.studies.record import StudyRecord
from cosim.studies.report_text import opening


class Report:
    def __init__(self, study: StudyRecord) -> None:
        self.study, self.words = study, Words(study)
        first_limit = grid_text.first_limit(study, self.words.names)
        self.answer = answer(self.words, first_limit)
        self._agents = tables.worst_agents(self.words, self.answer)
        places = [Finding("First limit", first_limit, grid_text.COLUMNS)] * bool(first_limit)
        places += [self._agents[0]] if self._agents else []
        self.opening = opening(study, self.words, self.answer, places)

    def page(self) -> str:
        plots = self._plots()
        sections: list[Plot | Table] = [*plots[1:], *self._tables()]
        return report_html(self.opening, sections, self.study.summary, next(iter(plots), None))

    def notebook(self) -> str:
        shown = [table for table in self._tables() if not table.folded]
        return notebook_html(self.opening, shown)

    def figures(self) -> Figures:
        return Figures([*self._plots(), *further_plots(self.words, self.answer)])

    def _plots(self) -> list[Plot]:
        return [*leading_plots(self.words, self.answer), *self._network()]

    def _tables(self) -> list[Table]:
        study, words, base = self.study, self.words, self.answer.variant
        found = [tables.estimates(words, self.answer.risk)]
        if words.varying:
            base = int(words.runs.variant.min()) if base is None else base
            found.append(tables.differences(words, base))
        limiting = grid_text.limiting_rows(study, words.names)
        found += [
            Table("Limiting elements", limiting, folded=True),
            *(self._agents[1:] if self._agents else ()),
            tables.worst_runs(words),
            *tables.tails(words, study),
            tables.failed_runs(study),
            *([tables.variants(words)] if words.count > 1 else ()),
            tables.sources(words),
        ]
        return [table for table in found if table.rows[1:] and table.rows[0][1:]]

    def _network(self) -> Iterator[Plot]:
        study = self.study
        if "buses" not in study.tables:
            return
        from cosim.report.network import marked_network

        variant, runs = grid_text.telling_variant(study), study.summary["runs"]
        found, is_broken = grid_text.limiting_elements(study, variant)
        labels = {
            each.element: f"{each.element}\n{each.runs:,} of {runs:,} runs, mostly {each.when}"
            for each in found[: grid_text.MOST_ELEMENTS]
        }
        caption = (
            f"The element {'furthest beyond' if is_broken else 'nearest to'} its limit in each run"
        )
        if self.words.count > 1:
            caption += f", with {self.words.names[variant]}"
        yield marked_network(study.tables["buses"], study.tables["branches"], labels, caption + ".")


def study_report(study: StudyRecord) -> str:
    return Report(study).page()
