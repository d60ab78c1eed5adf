"""An option is named to its user as they would write it: as a flag of the command, or as a keyword."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A flag that is repeated for each item is in the singular.
_FLAGS = {"k": "-k", "goals": "--goal", "columns": "--column"}
_command: ContextVar[str] = ContextVar("command", default="")


@contextmanager
def run_by(command: str) -> Iterator[None]:
    """Within this block, studies are run by that command line."""
    token = _command.set(command)
    try:
        yield
    finally:
        _command.reset(token)


def command_line() -> str:
    """The command that runs this study, quoted for a shell; empty in a script."""
    return _command.get()


def option(name: str, *values: object) -> str:
    """Such as `--min-distance 5` on the command line, and `min_distance=5` in a script."""
    if command_line():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        return shlex.join([flag, *map(_written, values)])
    if len(values) == 1:
        return f"{name}={values[0]!r}"
    return f"{name}={values or ''}"


def _written(value: object) -> str:
    if value is None:
        # The open end of a range. An empty word serves too, but Windows' shells do not pass one on.
        return "inf"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
