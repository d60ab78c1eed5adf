"""The report: one page that needs no other file, no script and no network."""

import os
from importlib.resources import files
from pathlib import Path

import jinja2
import torch

from sensorplace import __version__
from sensorplace.io.atomic import staged_file
from sensorplace.io.source import files_behind
from sensorplace.report.page import tables, wording
from sensorplace.report.page.pictures import house_style
from sensorplace.report.page.sections import Sections
from sensorplace.studies.result import Outcome


def write_report(outcome: Outcome, path: str | os.PathLike[str]) -> None:
    """Write the page, whole or not at all."""
    outcome.model.sites.require_whole("The report")
    with staged_file(Path(path), files_behind(outcome.model, outcome.test)) as scratch:
        # A file's name may hold bytes that are no text.
        scratch.write_text(_render(outcome), "utf-8", "replace")


@torch.no_grad()
def _render(outcome: Outcome) -> str:
    design = outcome.design
    with house_style():
        sections = list(Sections(outcome))
    facts = {
        "Settings": outcome.settings or {"criterion": design.criterion, "search": design.search},
        "The model": wording.figures(outcome.model.details),
        "The search": wording.figures(design.details),
    }
    # Escaping every value is what keeps a name as text, whatever it holds.
    jinja = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template, style = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.css"))
    return jinja.from_string(template).render(
        style=style,
        name=outcome.model.name,
        answer=wording.answer(outcome),
        small_print=wording.small_print(outcome),
        headlines=wording.headlines(outcome),
        sections=sections,
        sensors=tables.sensor_table(outcome),
        facts=facts,
        notes=outcome.all_notes,
        command=outcome.command,
        version=__version__,
    )
