"""The page's sections that hold pictures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.table import Table
from sensorplace.report import charts, colours, terms
from sensorplace.report.colours import SHARES, Scale
from sensorplace.report.maps.backdrops import atlas_of, backdrop, typical_snapshot, varies
from sensorplace.report.maps.draw import MOST_NUMBERED, Marks
from sensorplace.report.maps.sheets import Sheet
from sensorplace.report.maps.views import View
from sensorplace.report.page import tables, wording
from sensorplace.report.page.pictures import FULL, HALF, Picture, chart_picture, map_picture
from sensorplace.studies.comparison import comparison_table
from sensorplace.studies.result import Result

# Each field takes six maps or more.
_MOST_FIELDS = 4


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, and what they introduce. Each group of pictures starts a new row."""

    title: str
    text: str
    groups: list[list[Picture]] = field(default_factory=list)
    table: Table | None = None


@dataclass(frozen=True, eq=False)
class Sections:
    """All that can be shown of a result, in the page's order. What does not apply is left out."""

    result: Result

    def __iter__(self) -> Iterator[Section]:
        results = self._sensors, self._closures, self._comparison, self._snapshot, self._uncertainty
        advice = self._curves, self._trade_off, self._density, self._variogram, self._convergence
        return filter(None, (make() for make in (*results, *advice)))

    @cached_property
    def _marks(self) -> Marks:
        shrinkage = self.result.shrinkage
        return Marks.of(self.result.design) if shrinkage is None else Marks.of_shrinkage(shrinkage)

    @cached_property
    def _views(self) -> dict[str, list[View]]:
        """By the field's name: those fields that have most sensors, if there are too many to draw."""
        model, names = self.result.model, self.result.model.sites.field_names
        counts = np.bincount(to_numpy(model.sites.field_numbers)[self._marks.rows], minlength=len(names))
        busiest = np.argsort(-counts, kind="stable")[:_MOST_FIELDS]
        drawn: list[str | None] = [name for number, name in enumerate(names) if number in busiest] or [None]
        label = str if model.units.transform is None else model.units.transform.label
        return {label(name or model.name): atlas_of(model, self._marks, name).views() for name in drawn}

    def _sensors(self) -> Section:
        groups: list[list[Picture]] = []
        for name, views in self._views.items():
            values, what = backdrop(self.result, views[0].rows)
            shades = colours.FIELD if what == "mean" else colours.UNCERTAINTY
            scale = Scale.of(to_numpy(values)[np.concatenate([view.shown for view in views])], shades)
            title = _titled(f"{what.capitalize()} of {name}", scale)
            groups.append([])
            for view in views:
                draw = partial(map_picture, values=to_numpy(values), scale=scale, marks=self._marks)
                if view is views[0]:
                    near = view.close_up(self._marks.new)
                    groups[-1] += [draw(title, view, room=(FULL, 5.4), close_up=near)]
                    groups[-1] += [draw("The framed part, enlarged", near, room=(FULL, 4.0))] if near else []
                else:
                    groups[-1] += [draw("", view, room=(FULL, 3.4 if view.labels else 5.4))]
        view, fields = views[0], len(self.result.model.sites.field_names)
        remarks = {
            f"{terms.unit(self.result.design).title()}s are numbered best first.": len(self._marks.new) > 0,
            f"The first {MOST_NUMBERED} show their numbers.": self._marks.ranks.max(initial=0) > MOST_NUMBERED,
            "Each plane passes through or beside sensors, and the others are projected onto it.": view.reach < np.inf,
            "Grey is outside the mesh, as a building is.": isinstance(view, Sheet) and view.has_holes,
            "The pictures are cropped to where the field varies.": view.cropped,
            f"Of the {fields} fields, the {_MOST_FIELDS} with most sensors are drawn.": fields > _MOST_FIELDS,
        }
        return Section("Where the sensors go", " ".join(text for text, true in remarks.items() if true), groups)

    def _closures(self) -> Section | None:
        if (shrinkage := self.result.shrinkage) is None:
            return None
        groups, inclusion = [], to_numpy(shrinkage.inclusion)
        if ((inclusion > 0) & (inclusion < 1)).any():
            view, title = next(iter(self._views.values()))[0], "Each station's probability of inclusion"
            groups = [
                [map_picture(title, view, inclusion, SHARES, self._marks, (FULL, 4.6), numbered=False, keyed=True)]
            ]
        text = (
            f"{wording.loss(shrinkage)} The deviation is that of the field at a closed gauge, given the readings of "
            "those kept. The greatest losses come first."
        )
        return Section("Which stations close", text, groups, tables.closure_table(shrinkage))

    def _trade_off(self) -> Section | None:
        if (trade_off := self.result.tradeoff) is None:
            return None
        picture = chart_picture("", partial(charts.draw_trade_off, trade_off=trade_off), 6.5, 3.6)
        text = "The cost weight is what one unit of cost is worth, in the criterion's units. Each gives its own design."
        return Section("Cost against information", text, [[picture]], tables.trade_off_table(trade_off))

    def _comparison(self) -> Section | None:
        rivals = self.result.rivals
        if all(entry.is_plain for entry in rivals):
            return None
        bars = chart_picture("", lambda ax: charts.draw_comparison(ax, rivals), 0.8 * FULL, 0.8 + 0.25 * len(rivals))
        text = (
            "Each layout rebuilds the same held-out snapshots, and less error is better. Grey bars are plain layouts, "
            f"rebuilt with the covariance “{rivals[0].kernel}”. The rest of this page shows the table's first row."
        )
        return Section("Layouts compared", text, [[bars]], comparison_table(rivals))

    def _snapshot(self) -> Section:
        if self.result.test is None:
            reason = f"This page shows no rebuilt snapshot and no held-out error. {self.result.why_untested}"
            return Section("No held-out test", reason)
        time, truth, rebuilt = typical_snapshot(self.result)
        groups = []
        for name, (view, *_) in self._views.items():
            scale, error = Scale.of(truth[view.shown]), rebuilt - truth
            panels = {
                f"True {name}": (truth, scale),
                "Rebuilt from the sensors": (rebuilt, scale),
                "Error: rebuilt less true": (error, Scale.about_zero(error[view.shown])),
            }
            groups.append([self._small(title, view, *panel) for title, panel in panels.items()])
        text = (
            f"The model never saw this snapshot ({wording.moment(time, self.result.test.sites)}), and rebuilt it "
            f"from the sensors' readings alone. Its error is the median of the {len(self.result.test):,} held out."
        )
        return Section("A typical snapshot, rebuilt", text, groups)

    def _uncertainty(self) -> Section:
        before, after = to_numpy(self.result.deviation_before), to_numpy(self.result.deviation_after)
        title = "The uncertainty that remains"
        if np.isnan(after).all():
            return Section(title, "These sensors do not determine the drift, so the uncertainty has no limit.")
        # Before any reading, an unknown drift leaves the field's deviation without limit.
        drifts, groups = any(member.drift is not None for _, member in self.result.model.members), []
        for name, (view, *_) in self._views.items():
            panels = {f"{name} with no sensors": before} if varies(before[view.rows]) and not drifts else {}
            if not panels and not varies(to_numpy(self.result.model.mean)[view.rows]):
                continue
            panels[f"{name} with the sensors"] = after
            scale = Scale.of(np.concatenate([values[view.shown] for values in panels.values()]), colours.UNCERTAINTY)
            groups.append(
                [
                    self._small(text, view, values, scale, values is after, len(panels) == 1)
                    for text, values in panels.items()
                ]
            )
        text = "The standard deviation that the model expects of its error at each place, in the field's units."
        return Section(title, text if groups else f"{text} It is what the first picture shows.", groups)

    def _curves(self) -> Section | None:
        result, design = self.result, self.result.design
        if not len(design):
            return None
        pictures = [chart_picture("The model's own score", lambda ax: charts.draw_criterion(ax, result.model, design))]
        if result.trial is not None:
            curve = to_numpy(result.trial.error_curve)
            errors = partial(charts.draw_errors, errors=curve, design=design, rivals=result.rivals)
            pictures.insert(0, chart_picture("Error on held-out snapshots", errors))
        text = "With the first sensor, the first two, and so on. Where a curve levels off, more sensors add little."
        return Section("How many sensors are enough", text, [pictures])

    def _density(self) -> Section | None:
        if self.result.density is None:
            return None
        density = to_numpy(self.result.density)
        groups = [
            [self._small(f"Density for {name}", view, density, Scale.from_zero(density[view.rows]), alone=True)]
            for name, (view, *_) in self._views.items()
        ]
        text = (
            "Where other good designs put their sensors. A sensor in a broad patch can move within it at little loss. "
            "One on a small dark spot should stay."
        )
        return Section("How far a sensor may move", text, groups)

    def _variogram(self) -> Section | None:
        details = self.result.model.details
        if "variogram_lags" not in details:
            return None
        text = "How much the residuals at two sites differ with their distance, and the model that was fitted to that."
        return Section("The variogram", text, [[chart_picture("", partial(charts.draw_variogram, details=details), 6)]])

    def _convergence(self) -> Section | None:
        if not {"watched", "r_hat", "effective_draws"} <= self.result.model.details.keys():
            return None
        text = (
            "The covariance is itself uncertain, and was sampled by Markov chains. Where they agree, R-hat is near 1. "
            "The effective draws are how many independent ones they are worth."
        )
        return Section(
            "How well the sampler converged", text, table=tables.convergence_table(self.result.model.details)
        )

    def _small(
        self, title: str, view: View, values: np.ndarray, scale: Scale, marked: bool = True, alone: bool = False
    ) -> Picture:
        """A map without numbers. Two share a row, unless they are too wide for that."""
        room = (FULL, 4.6) if alone else (HALF, 3.8) if view.shape > 0.55 else (FULL, 2.8)
        marks = Marks.of(self.result.design if marked else None)
        return map_picture(_titled(title, scale), view, values, scale, marks, room, numbered=False)


def _titled(title: str, scale: Scale) -> str:
    return f"{title}, on a log scale" if scale.log else title
