"""How a result came about, as its files tell it. They are passed on, so they show none of the user's folders."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sensorplace.core.design import Design
from sensorplace.spelling import command_line
from sensorplace.studies.setup.inputs import named_files
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import is_number, is_path, listed

# The options that a report lists, if they were given. The command line beside them has the rest.
_SETTINGS = ("field", "kernel", "method", "holdout", "precision", "noise", "min_distance", "target_error", "seed")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What the outputs need to know of a study's options.

    Attributes:
        command: the command line, quoted for a shell; empty for a script.
        settings: the chief options, in words, by name.
        inputs: the files that the options name, which no output may replace.
        fields: the fields as the user named them, for a solver's probes.
        with_report, with_model: whether the folder gets those files.
    """

    command: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    fields: tuple[str, ...] = ()
    with_report: bool = True
    with_model: bool = True

    @classmethod
    def of(cls, options: Options, design: Design) -> "Provenance":
        given = {"input": options.source, "criterion": design.criterion, "search": design.search}
        given |= {name: getattr(options, name) for name in _SETTINGS}
        return cls(
            command=shlex.join(map(without_folders, shlex.split(command_line()))),
            settings={name.replace("_", " "): _in_words(value) for name, value in given.items() if value is not None},
            inputs=named_files(options),
            fields=tuple(listed(options.field)),
            with_report=not options.no_report,
            with_model=not options.no_model,
        )


def without_folders(word: str) -> str:
    """A word of a command. A full path is cut to its part within the working folder, or else to its name."""
    flag, equals, value = word.partition("=")
    if flag.startswith("--") and equals:
        return f"{flag}={without_folders(value)}"
    path = Path(word)
    if not path.is_absolute():
        return word
    here = Path.cwd()
    if path.is_relative_to(here) and here != here.parent:
        return str(path.relative_to(here))
    return path.name


def _in_words(value: Any) -> str:
    if is_path(value):
        return without_folders(str(value))
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={_in_words(item)}" for name, item in value.items())
    if isinstance(value, list | tuple) and all(map(is_path, value)):
        return ", ".join(map(_in_words, value))
    if isinstance(value, int | float) or (getattr(value, "ndim", 1) == 0 and is_number(value)):
        return f"{float(value):g}"
    return type(value).__name__
