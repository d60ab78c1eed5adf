"""The answer and the section of a study of detection, in which each run is a leak."""

import math
from dataclasses import replace

import numpy as np
import scipy

from sensorplace.core.support.checks import as_tensor, to_numpy
from sensorplace.core.support.table import Table
from sensorplace.core.support.text import counted
from sensorplace.criteria.detection import Detection
from sensorplace.criteria.robust import Robust
from sensorplace.report import terms
from sensorplace.report.contents import Contents
from sensorplace.report.page import tables
from sensorplace.report.page.parts import Answer, Bars, Section
from sensorplace.report.page.pictures import FULL, Room, map_picture
from sensorplace.studies.detection import CHOSEN, DetectionProof

_NAMES = {
    "evenly spread": "As many, spread evenly",
    "random": "As many, placed at random",
    "every site": "The limit: a detector at every site",
}
# Shares, or times as a share of the design's, that are this near to each other are a tie.
_TIE = 0.01


def detection_answer(contents: Contents, proof: DetectionProof) -> Answer:
    design = contents.design
    count = terms.count(design)
    chosen = proof.layouts[CHOSEN]
    ours = "This detector" if count == 1 else f"These {count:,} detectors"
    subject = terms.beside_existing(ours, design)
    verb = "raises" if count == 1 else "raise"
    share = terms.share(chosen.share)

    runs = counted(len(proof.runs), "run")
    if contents.result.detection_is_held_out:
        meaning = f"That was measured on {runs} that played no part in choosing them. Each run is one leak."
    else:
        meaning = f"That is on the same {runs} that they were chosen for, so expect less of other leaks."
    criterion = _criterion(contents)
    meaning = " ".join([meaning, *_alarm_level(contents, criterion), *_doubts(proof, criterion)])
    headlines = [(f"{count:,}", "detector" if count == 1 else "detectors"), (share, "of the leaks detected")]
    if proof.lengths.any() and not math.isnan(chosen.mean_delay):
        headlines.append((terms.number(chosen.mean_delay, 3), "mean time to the alarm, where there is one"))
    headlines.append((f"{int(proof.missed.sum()):,}", f"of the {runs} missed"))
    shares = np.array([layout.share for layout in proof.layouts.values()])
    bars = Bars.of(
        "The share of the leaks detected, beside simpler choices",
        _names(proof, ours),
        shares,
        [[terms.share(value)] for value in shares.tolist()],
        chief=0,
    )
    return Answer(
        sentence=f"{subject} {verb} the alarm for {share} of the leaks.",
        meaning=meaning,
        headlines=headlines,
        bars=bars,
        small_print="Shares and times count each run by its weight. Times are in the runs' own unit.",
    )


def _criterion(contents: Contents) -> Detection:
    criterion = contents.design.measure
    if isinstance(criterion, Robust):
        criterion = criterion.criterion
    assert isinstance(criterion, Detection)
    return criterion


def _alarm_level(contents: Contents, criterion: Detection) -> list[str]:
    """A sentence, if the level is the same at every site."""
    levels = as_tensor(criterion.alarm, "alarm").unique().tolist()
    if len(levels) > 1:
        return []
    return [f"A reading of {terms.amount(levels[0], terms.field_unit(contents.result.model), 6)} raises the alarm."]


def _doubts(proof: DetectionProof, criterion: Detection) -> list[str]:
    """A sentence, if a layout that needs no model beats the design at what that was chosen for."""
    chosen = proof.layouts[CHOSEN]
    plain = {name: layout for name, layout in proof.layouts.items() if name in ("evenly spread", "random")}
    if criterion.objective == "time":
        better = [name for name, layout in plain.items() if layout.mean_time < (1 - _TIE) * chosen.mean_time]
        how = "raised the alarm sooner, over all the leaks"
    else:
        better = [name for name, layout in plain.items() if layout.share > chosen.share + _TIE]
        how = "detected more"
    if not better:
        return []
    return [f"In this test a simpler choice {how}: “{_NAMES[better[0]]}”. More runs to learn from may help."]


def leaks(contents: Contents) -> Section | None:
    proof = contents.result.detection
    if proof is None:
        return None
    sites = contents.design.sites
    origins = scipy.spatial.KDTree(to_numpy(sites.points)).query(to_numpy(proof.origins))[1]
    missed = to_numpy(proof.missed)
    marks = replace(contents.marks, detected=origins[~missed], missed=origins[missed])
    name, (view, *_), _, backdrop = contents.fields[0]
    label = backdrop.label(terms.field_label(contents.result.model, name))
    room = Room(FULL, 5.0)
    picture = map_picture("", view.uncropped(), backdrop.values, backdrop.scale, marks, room, label=label)

    text = "Each leak is marked where its run's reading is highest when the alarm level is first reached."
    if not missed.any():
        return Section("Which leaks are missed", f"None. {text}", [[picture]])
    columns = {"Missed": [terms.run_label(run) for run in to_numpy(proof.runs)[missed].tolist()]}
    table = Table(columns | tables.places(sites, origins[missed]), ("Missed", *tables.WORDS))
    return Section("Which leaks are missed", text, [[picture]], table)


def delays(contents: Contents) -> Section | None:
    proof = contents.result.detection
    # Steady runs have no time to wait.
    if proof is None or not proof.lengths.any():
        return None
    layouts = proof.layouts.values()
    columns = {
        "Detectors": _names(proof, "These"),
        "Detected": [terms.share(layout.share) for layout in layouts],
        "Mean delay, if detected": [terms.number(layout.mean_delay, 3) for layout in layouts],
        "Mean delay, of all": [terms.number(layout.mean_time, 3) for layout in layouts],
    }
    text = "The time from a run's start to its first alarm. In the last column, a missed leak counts its whole run."
    return Section("How soon the alarm comes", text, table=Table(columns, ("Detectors",)))


def _names(proof: DetectionProof, ours: str) -> list[str]:
    return [ours if name == CHOSEN else _NAMES.get(name, name) for name in proof.layouts]
