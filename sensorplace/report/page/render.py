"""The report: one page that needs no other file and no network."""

import base64
import hashlib
import os
from importlib.resources import files
from pathlib import Path

import jinja2
import torch

from sensorplace import __version__
from sensorplace.io.atomic import staged_file
from sensorplace.io.source import files_behind
from sensorplace.report import terms
from sensorplace.report.contents import Contents, gather
from sensorplace.report.page import tables
from sensorplace.report.page.answer import answer_of
from sensorplace.report.page.pictures import house_style
from sensorplace.report.page.sections import sections_of
from sensorplace.studies.result import Result


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the page of a result that one process holds."""
    result.model.sites.require_whole("The report")
    write_page(gather(result), path)


def write_page(contents: Contents, path: str | os.PathLike[str]) -> None:
    """Write the page, whole or not at all. Of several processes, only the first calls this."""
    result = contents.result
    with staged_file(Path(path), files_behind(result.model, result.test)) as scratch:
        # A file's name may hold bytes that are no text.
        scratch.write_text(_render(contents), "utf-8", "replace")


@torch.no_grad()
def _render(contents: Contents) -> str:
    result = contents.result
    design = contents.design
    with house_style():
        sections = sections_of(contents)
    facts = {
        "Settings": result.provenance.settings or {"criterion": design.criterion, "search": design.search},
        "The model": tables.short_figures(result.model.details),
        "The search": tables.short_figures(design.details),
    }
    can_play = contents.test is not None and len(contents.test.playback.steps) > 1
    script = _asset("player.js") if can_play else ""
    # Escaping every value is what keeps a name as text, whatever it holds.
    jinja = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        # Each template is compiled to be used once.
        optimized=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
    return jinja.get_template("page.html").render(
        style=_asset("page.css"),
        script=script,
        # The page's policy lets the browser run this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        is_wide=tables.is_wide,
        name=terms.in_a_sentence(result.model.name),
        answer=answer_of(contents),
        warnings=[note for note in contents.notes if note.kind == "warning"],
        sections=sections,
        facts=facts,
        notes=[note for note in contents.notes if note.kind != "warning"],
        command=result.provenance.command,
        version=__version__,
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
