"""`place`, `shrink`, `survey`, `compare` and `demo`. Each hands its flags to a study, and tells what that found."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sensorplace as sp
from sensorplace.cli.console import say, warnings_shown
from sensorplace.cli.parser import keywords
from sensorplace.core.support.processes import leave
from sensorplace.report.terminal import account, where_to_look
from sensorplace.studies.result import Result


def place(args: Namespace) -> None:
    _run(sp.study, args.input, keywords(args))


def shrink(args: Namespace) -> None:
    _run(sp.shrink_study, args.input, keywords(args))


def survey(args: Namespace) -> None:
    _run(sp.survey_study, args.input, keywords(args))


def compare(args: Namespace) -> None:
    _run(sp.comparison_study, args.input, keywords(args))


def demo(args: Namespace) -> None:
    say("A tracer is released between a row of buildings, in a 2-D wind. Where should 20 sensors go?\n")
    _run(sp.study, sp.datasets.street(), {"k": 20, "output": args.output})


def _run(study: Callable[..., Result], source: Any, options: dict[str, Any]) -> None:
    try:
        result = study(source, **options)
        # Warnings were shown as they came. Every process helps to word the account.
        say(account(result, shown=warnings_shown()))
    finally:
        leave()
    say(f"\n{where_to_look(Path(options['output']), result.written)}")
