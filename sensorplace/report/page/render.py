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
from sensorplace.studies.result import Result


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the page, whole or not at all."""
    result.model.sites.require_whole("The report")
    with staged_file(Path(path), files_behind(result.model, result.test)) as scratch:
        # A file's name may hold bytes that are no text.
        scratch.write_text(_render(result), "utf-8", "replace")


@torch.no_grad()
def _render(result: Result) -> str:
    design = result.design
    with house_style():
        sections = list(Sections(result))
    facts = {
        "Settings": result.provenance.settings or {"criterion": design.criterion, "search": design.search},
        "The model": wording.figures(result.model.details),
        "The search": wording.figures(design.details),
    }
    # Escaping every value is what keeps a name as text, whatever it holds.
    jinja = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template, style = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.css"))
    return jinja.from_string(template).render(
        style=style,
        name=result.model.name,
        answer=wording.answer(result),
        small_print=wording.small_print(result),
        headlines=wording.headlines(result),
        sections=sections,
        sensors=tables.sensor_table(result),
        facts=facts,
        notes=result.notes,
        command=result.provenance.command,
        version=__version__,
    )
