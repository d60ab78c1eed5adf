"""The page's sections that show the field."""

from dataclasses import replace

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import counted
from sensorplace.report import terms
from sensorplace.report.colours import UNCERTAINTY
from sensorplace.report.contents import Contents, FieldMaps
from sensorplace.report.maps.draw import MOST_NUMBERED
from sensorplace.report.maps.sheets import Sheet
from sensorplace.report.maps.views import HALF_PAGE_PIXELS, View
from sensorplace.report.marks import Marks
from sensorplace.report.page import answer, tables
from sensorplace.report.page.panels import Panel, panel_of
from sensorplace.report.page.parts import Section
from sensorplace.report.page.pictures import FULL, HALF, Picture, Room, map_picture
from sensorplace.report.page.player import player_of
from sensorplace.report.scales import SHARES, Scale, varies
from sensorplace.report.uncertainty import Uncertainty

_LARGE = Room(FULL, 5.0)
_MEDIUM = Room(FULL, 3.4)
_SMALL = Room(HALF, 3.6)
# A map with numbers needs the page's whole width, unless it is at least this high for its width.
_SQUARE = 0.8
# An uncertainty that stays within this share of a scale would look blank on it, and gets its own.
_FAINT = 0.1


def sensors(contents: Contents) -> Section:
    groups = [_sensor_maps(contents, field) for field in contents.fields]
    overviews = [_overview(contents, field) for field in contents.fields if field.views[0].is_cropped]
    return Section("Where the sensors go", " ".join(_remarks_on_maps(contents)), groups, panels=overviews)


def _overview(contents: Contents, field: FieldMaps) -> Panel:
    """The whole domain, with the part framed that the other pictures show."""
    whole = field.half_page.uncropped()
    title = "The whole region"
    if whole.labels is not None:
        ends = [" to ".join(terms.number(end, 4) for end in axis) for axis in whole.window.T.tolist()]
        title += f": {whole.labels[0]} from {ends[0]}, {whole.labels[1]} from {ends[1]}"
    backdrop = field.backdrop
    label = backdrop.label(terms.field_label(contents.result.model, field.name))
    return panel_of(title, whole, whole.pixels(backdrop.values), backdrop.scale, contents.marks, label, field.half_page)


def _sensor_maps(contents: Contents, field: FieldMaps) -> list[Picture]:
    """The first view, its most crowded part, and then the other planes."""
    backdrop = field.backdrop
    label = _on_scale(backdrop.label(terms.field_label(contents.result.model, field.name)), backdrop.scale)

    def picture(title: str, view: View, room: Room, close_up: View | None = None) -> Picture:
        options = {"label": label, "close_up": close_up}
        return map_picture(title, view, backdrop.values, backdrop.scale, contents.marks, room, **options)

    first, *others = field.views
    title = f"The sensors, on the {backdrop.what} of {terms.in_a_sentence(field.name or contents.result.model.name)}"
    if first.is_cropped:
        title += ", in the framed part"
    crowd = first.close_up(contents.marks.new)
    pictures = [picture(title, first, _LARGE, close_up=crowd)]
    if crowd is not None:
        pictures.append(picture("The crowded part, enlarged", crowd, _MEDIUM))
    for view in others:
        if view.labels is None:
            pictures.append(picture("", view, _LARGE))
        else:
            small = replace(view, pixel_count=HALF_PAGE_PIXELS)
            pictures.append(picture("", small, _SMALL if view.shape > _SQUARE else _MEDIUM))
    return pictures


def _remarks_on_maps(contents: Contents) -> list[str]:
    view = contents.fields[0].views[0]
    remarks = []
    if len(contents.marks.new):
        remarks.append(f"{terms.noun(contents.design).title()}s are numbered best first.")
    if contents.marks.ranks.max(initial=0) > MOST_NUMBERED:
        remarks.append(f"The first {MOST_NUMBERED} show their numbers.")
    if view.reach < np.inf:
        remarks.append("The plan numbers them at every height. Each section numbers only those that it passes through.")
    if isinstance(view, Sheet) and view.has_holes:
        remarks.append("Grey is outside the mesh, as a building is.")
    if view.is_cropped:
        remarks.append("The other pictures show only the framed part, where the field varies most.")
    fields = len(contents.design.sites.field_names)
    if fields > len(contents.fields):
        remarks.append(f"Of the {fields} fields, the {len(contents.fields)} with most sensors are drawn.")
    return remarks


def closures(contents: Contents) -> Section | None:
    shrinkage = contents.result.shrinkage
    if shrinkage is None:
        return None
    groups = []
    inclusion = to_numpy(shrinkage.inclusion)
    if ((inclusion > 0) & (inclusion < 1)).any():
        view = contents.fields[0].views[0]
        title = "How often each station is in a good network of this size"
        options = {"label": "probability of inclusion", "numbered": False, "keyed": True}
        groups.append([map_picture(title, view, inclusion, SHARES, contents.marks, _LARGE, **options)])
    text = (
        f"{answer.loss(shrinkage)} The expected error at a closed gauge is the model's standard deviation, given the "
        "readings of those kept. The greatest losses come first."
    )
    measured = contents.result.closure_errors
    table = tables.closure_table(shrinkage, None if measured is None else to_numpy(measured.rmse))
    return Section("Which stations close", text, groups, table)


def held_out(contents: Contents) -> Section | None:
    if contents.result.detection is not None:
        return None
    test = contents.test
    if test is None:
        reason = f"This page shows no rebuilt snapshot and no held-out error. {contents.result.why_untested}"
        return Section("No held-out test", reason)
    total = test.count
    played = len(test.playback.steps)
    sentences = [f"{counted(total, 'snapshot')} that the model never saw, rebuilt from the sensors' readings alone."]
    if played < total:
        sentences.append(f"Of those, {played} are here: evenly spaced ones, and the worst.")
    if total > 1:
        sentences.append("The page opens at the one with the median error.")
    sentences += _plane(contents)
    sentences.append("Circles are sensors, and values beyond a scale take the colour of its end.")
    return Section("The truth beside the estimate", " ".join(sentences), player=player_of(contents, test))


def uncertainty(contents: Contents) -> Section | None:
    found = contents.uncertainty
    if found is None:
        return None
    title = "The uncertainty that remains"
    if np.isnan(found.after).all():
        return Section(title, "These sensors do not determine the drift, so the uncertainty has no limit.")
    panels = [panel for field in contents.fields for panel in _uncertainty_panels(contents, found, field)]
    if not panels:
        return None
    basis = "going by trials on the training snapshots" if found.is_rehearsed else "by the model"
    sentences = [f"How large an error to expect at each place, as a standard deviation, {basis}."]
    expected = answer.expected_error(contents, found.after)
    if contents.test is not None and expected is not None:
        measured = terms.number(contents.test.score.rmse, 3)
        sentences.append(
            f"Over the whole region that comes to {expected}, where the test measured {measured}. "
            "If the two differ much, trust the map's pattern more than its figures."
        )
    sentences += [*_plane(contents), "Darker is less certain."]
    return Section(title, " ".join(sentences), panels=panels)


def _plane(contents: Contents) -> list[str]:
    """A sentence that names the plane of the panels, if there are others."""
    title = contents.fields[0].views[0].title
    return [f"{title}, with only the sensors that lie on it."] if title else []


def _uncertainty_panels(contents: Contents, found: Uncertainty, field: FieldMaps) -> list[Panel]:
    view = field.views[0]
    shown = []
    # Before any reading, an unknown drift leaves the field's deviation without limit.
    if varies(found.before[view.rows]) and not contents.has_drift:
        shown.append(("With no sensors", found.before, Marks()))
    elif field.backdrop.array != "mean":
        # The first picture shows it already.
        return []
    shown.append(("With the sensors", found.after, contents.marks))
    in_view = np.concatenate([values[view.shown] for _, values, _ in shown])
    scale = Scale.of(in_view, UNCERTAINTY, field.backdrop.scale.log)
    label = f"uncertainty of {terms.in_a_sentence(terms.field_label(contents.result.model, field.name))}"
    small = field.half_page
    panels = []
    for title, values, marks in shown:
        if (scale.positions(values[view.shown]) < _FAINT).all():
            title += ", on a much finer scale"
            scale = Scale.of(values[view.shown], UNCERTAINTY, scale.log)
        panels.append(panel_of(title, small, small.pixels(values), scale, marks, label))
    return panels


def density(contents: Contents) -> Section | None:
    if "density" not in contents.arrays:
        return None
    values = contents.arrays["density"]
    groups = []
    marks = replace(contents.marks, closed=contents.marks.closed[:0])
    for field in contents.fields:
        view = field.views[0]
        scale = Scale.from_zero(values[view.rows])
        picture = map_picture(field.name or "", view, values, scale, marks, _LARGE, label="density", numbered=False)
        groups.append([picture])
    text = (
        "Where other good designs put their sensors. A sensor in a broad patch can move within it at little loss. "
        "One on a small dark spot should stay."
    )
    return Section("How far a sensor may move", text, groups)


def _on_scale(label: str, scale: Scale) -> str:
    return f"{label},\nlog scale" if scale.log else label
