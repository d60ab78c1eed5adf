"""What every study does around its own work: take the options, keep the warnings, and write the folder."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import ParamSpec

import torch

from sensorplace.core.support import memory
from sensorplace.errors import collected_warnings
from sensorplace.io.atomic import check_targets
from sensorplace.studies.files import FILES
from sensorplace.studies.result import Result
from sensorplace.studies.setup import footprint
from sensorplace.studies.setup.inputs import named_files
from sensorplace.studies.setup.options import Options, Question
from sensorplace.studies.setup.provenance import Provenance

P = ParamSpec("P")
Work = Callable[[Options], Result]


def job(arguments: Callable[P, Question]) -> Callable[[Work], Callable[P, Result]]:
    """Make a public function of some work. It takes the fields of a class of options, for type checkers too."""

    def decorate(work: Work) -> Callable[P, Result]:
        @functools.wraps(work)
        def run(*positional: P.args, **keywords: P.kwargs) -> Result:
            signature.bind(*positional, **keywords)
            return _run(work, Options(**vars(arguments(*positional, **keywords))))

        signature = inspect.signature(arguments).replace(return_annotation=Result)
        vars(run)["__signature__"] = signature
        return run

    return decorate


@torch.inference_mode(False)
@torch.no_grad()
def _run(work: Work, options: Options) -> Result:
    if options.output is not None:
        # Refuse before the work, not after it, an output that could not be written.
        folder = Path(options.output).expanduser()
        check_targets([folder / name for name in FILES], named_files(options))
    with memory.capped(footprint.limit(options)):
        with collected_warnings() as warnings:
            result = work(options)
            # The held-out figures are worked out when they are first read, and may warn too.
            notes = result.notes
        result = replace(result, remarks=(*notes, *warnings), provenance=Provenance.of(options, result.design))
        if options.output is not None:
            result = replace(result, written=tuple(result.write(options.output)))
    footprint.check_peak(options)
    return result
