"""A series kept in one file as an array for each time, as COMSOL and MED name them."""

import re
from dataclasses import replace
from functools import partial

from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.step import Block, Request, Step

_TIME = r"(?P<time>[-+]?[\d.]+(?:[eE][-+]?\d+)?)"
_SPELLINGS = (
    # COMSOL may number its solutions, and add the other parameters of a sweep.
    re.compile(
        rf"(?P<name>.+?)[_ ]*@[_ ]*(?:\d+:[_ ]*)?(?:t|[Tt]ime)[_ ]*=[_ ]*{_TIME}(?:[_ ]*[a-zµ]+)?(?P<sweep>,.+)?"
    ),
    re.compile(rf"(?P<name>.+)\[\d+\] - {_TIME}(?P<sweep>)"),
)


def unfolded(step: Step) -> list[Step]:
    """A step for each time that the arrays' names give; or the step itself, if they give none."""
    if step.list_arrays is None:
        return [step]
    with blaming(step.where):
        names = list(step.list_arrays())
    matches = {name: found for name in names for spelling in _SPELLINGS if (found := spelling.fullmatch(name))}
    is_swept = len({found["sweep"] for found in matches.values()}) > 1
    by_time: dict[float, dict[str, str]] = {}
    for name, found in matches.items():
        sweep = found["sweep"] if is_swept else None
        by_time.setdefault(float(found["time"]), {})[name] = found["name"] + (sweep or "")
    if not by_time:
        return [step]
    file = _File(step, {array: name for arrays in by_time.values() for array, name in arrays.items()})
    return [
        replace(step, where=f"{step.where} at time {time:g}", load=partial(file.load, by_time[time]), time=time)
        for time in sorted(by_time)
    ]


class _File:
    """Reads the wanted fields at all their times at once, and keeps them for the other steps."""

    def __init__(self, step: Step, fields: dict[str, str]) -> None:
        self.step = step
        self.fields = fields
        self.request: Request | None = None
        self.blocks: list[Block] = []

    def load(self, own: dict[str, str], request: Request) -> list[Block]:
        # A released program may ask for one time's array by its full name.
        asked = request.names or frozenset()
        if request != self.request:
            arrays = asked | {array for array, name in self.fields.items() if name in asked}
            self.blocks = load(self.step, request if request.names is None else replace(request, names=arrays))
            self.request = request
        renamed = []
        for block in self.blocks:
            kept = {
                (kind, name if name in asked else own.get(name, name)): values
                for (kind, name), values in block.arrays.items()
                if name in own or name not in self.fields
            }
            renamed.append(replace(block, arrays=kept))
        return renamed
