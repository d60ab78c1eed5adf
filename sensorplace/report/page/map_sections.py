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
from sensorplace.report.maps.views import View
from sensorplace.report.marks import Marks
from sensorplace.report.page import answer, tables
from sensorplace.report.page.parts import Section
from sensorplace.report.page.pictures import FULL, HALF, Picture, Room, map_picture
from sensorplace.report.page.player import player_of
from sensorplace.report.scales import SHARES, Scale, varies

_LARGE = Room(FULL, 5.0)
_MEDIUM = Room(FULL, 3.4)
_STRIP = Room(FULL, 2.4)
_SMALL = Room(HALF, 3.6)
# A map that is less high than this for its width would be a sliver at half the page's width.
_WIDE = 0.3
# And one with numbers needs the whole width, unless it is nearly square.
_SQUARE = 0.8
_PIXELS_OF_A_SMALL_MAP = 110_000


def sensors(contents: Contents) -> Section:
    groups = [_sensor_maps(contents, field) for field in contents.fields]
    return Section("Where the sensors go", " ".join(_remarks_on_maps(contents)), groups)


def _sensor_maps(contents: Contents, field: FieldMaps) -> list[Picture]:
    """From the whole domain down to the most crowded part, and then the other planes."""
    backdrop = field.backdrop
    label = _on_scale(backdrop.label(terms.field_label(contents.result.model, field.name)), backdrop.scale)

    def picture(title: str, view: View, room: Room, **options: View | bool | None) -> Picture:
        return map_picture(title, view, backdrop.values, backdrop.scale, contents.marks, room, label=label, **options)

    first, *others = field.views
    title = f"The sensors, on the {backdrop.what} of {field.name or contents.result.model.name}"
    pictures = []
    if first.is_cropped:
        whole = replace(first.uncropped(), pixel_count=_PIXELS_OF_A_SMALL_MAP)
        pictures.append(picture("The whole region", whole, _STRIP, numbered=False, close_up=first))
        title += ", in the framed part"
    crowd = first.close_up(contents.marks.new)
    pictures.append(picture(title, first, _LARGE, close_up=crowd))
    if crowd is not None:
        pictures.append(picture("The crowded part, enlarged", crowd, _MEDIUM))
    for view in others:
        if view.labels is None:
            pictures.append(picture("", view, _LARGE))
        else:
            small = replace(view, pixel_count=_PIXELS_OF_A_SMALL_MAP)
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
    plane = contents.fields[0].views[0].title
    if plane:
        sentences.append(f"{plane}.")
    sentences.append("Circles are sensors, and values beyond a scale take the colour of its end.")
    return Section("The truth beside the estimate", " ".join(sentences), player=player_of(contents, test))


def uncertainty(contents: Contents) -> Section | None:
    if "deviation_after" not in contents.arrays:
        return None
    title = "The uncertainty that remains"
    if np.isnan(contents.arrays["deviation_after"]).all():
        return Section(title, "These sensors do not determine the drift, so the uncertainty has no limit.")
    groups = [_uncertainty_maps(contents, field) for field in contents.fields]
    if not any(groups):
        return None
    text = (
        "How large an error the model expects at each place, as a standard deviation, from the readings of one "
        "moment. Darker is less certain."
    )
    return Section(title, text, [group for group in groups if group])


def _uncertainty_maps(contents: Contents, field: FieldMaps) -> list[Picture]:
    view = field.views[0]
    before = contents.arrays["deviation_before"]
    after = contents.arrays["deviation_after"]
    log = field.backdrop.scale.log
    label = f"uncertainty of {terms.field_label(contents.result.model, field.name)}"
    # Before any reading, an unknown drift leaves the field's deviation without limit.
    if varies(before[view.rows]) and not contents.has_drift:
        scale = Scale.of(np.r_[before[view.shown], after[view.shown]], UNCERTAINTY, log)
        room = _room_for_two(view)
        return [
            _plain_map("With no sensors", view, before, scale, Marks(), room, label),
            _plain_map("With the sensors", view, after, scale, _sensors_only(contents), room, label),
        ]
    if field.backdrop.array != "mean":
        # The first picture shows it already.
        return []
    scale = Scale.of(after[view.shown], UNCERTAINTY, log)
    return [_plain_map("With the sensors", view, after, scale, _sensors_only(contents), _LARGE, label)]


def density(contents: Contents) -> Section | None:
    if "density" not in contents.arrays:
        return None
    values = contents.arrays["density"]
    groups = []
    for name, (view, *_), _ in contents.fields:
        scale = Scale.from_zero(values[view.rows])
        groups.append([_plain_map(name or "", view, values, scale, _sensors_only(contents), _LARGE, "density")])
    text = (
        "Where other good designs put their sensors. A sensor in a broad patch can move within it at little loss. "
        "One on a small dark spot should stay."
    )
    return Section("How far a sensor may move", text, groups)


def _plain_map(
    title: str, view: View, values: np.ndarray, scale: Scale, marks: Marks, room: Room, label: str
) -> Picture:
    return map_picture(title, view, values, scale, marks, room, label=_on_scale(label, scale), numbered=False)


def _sensors_only(contents: Contents) -> Marks:
    marks = contents.marks
    return Marks(marks.new, marks.ranks, marks.existing)


def _room_for_two(view: View) -> Room:
    """Two maps share a row, unless they are too wide for that."""
    return _SMALL if view.shape > _WIDE else _STRIP


def _on_scale(label: str, scale: Scale) -> str:
    return f"{label},\nlog scale" if scale.log else label
