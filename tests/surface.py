"""The public surface: names, signatures and flags. Run this file to record additions and to rewrite the reference."""

import argparse
import dataclasses
import functools
import inspect
import json
import re
from pathlib import Path

import sensorplace as sp
from sensorplace.cli.parser import build_parser

RECORD, REFERENCE = Path(__file__).parent / "data/surface.json", Path(__file__).parents[1] / "docs/reference.md"

# What a search of your own may use. The rest of `Problem` serves the built-in ones.
PROBLEM = ("full", "open", "allows", "gains", "swaps", "best", "add", "remove", "reset", "record", "net_merit")
HOOKS = (sp.criteria.Criterion, sp.search.Search, sp.fitting.Family, sp.fitting.Method)

# These come from `fit`, as `model.kernel` or its parts. Their constructors are private.
LEARNED = (sp.kernels.MixKernel, sp.kernels.SiteKernel, sp.kernels.DeformationKernel, sp.kernels.SeparableKernel)
OPAQUE = (sp.Transform, sp.Reconstruction)

PUBLIC_MEMBERS = {".".join(fact.split(".")[-2:]) for fact in json.loads(RECORD.read_text())["facts"]}

PREFACE = """\
# Reference

Made from the docstrings by `python tests/surface.py`. What is listed here is public, and stays; all else is private.
A class that is shown with no signature is one that you receive, and do not make.
Of `model.covariance`, only `.shape`, `.diagonal()` and `.to_dense()` are public. For the command line, see
`sensorplace --help` and each command's own.
"""


def public_objects():
    for name in sp.__all__:
        if inspect.ismodule(found := getattr(sp, name)):
            yield f"sp.{name}", found
            yield from ((f"sp.{name}.{inner}", getattr(found, inner)) for inner in found.__all__)
        else:
            yield f"sp.{name}", found


def members(kind):
    """The methods and properties that the package gives a class, and documents."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sensorplace")]
    # A built-in criterion, search or family is there to be passed, and a kernel to be called.
    if (issubclass(kind, HOOKS) and kind not in HOOKS) or kind.__module__.startswith("sensorplace.kernels"):
        return {}
    kinds = (property, functools.cached_property, classmethod)
    found = {name: member for base in reversed(ours) for name, member in vars(base).items() if not name.startswith("_")}
    found = {name: member for name, member in found.items() if f"{kind.__name__}.{name}" in PUBLIC_MEMBERS}
    if kind is sp.search.Problem:
        found = {name: found[name] for name in PROBLEM}
    return {
        name: getattr(kind, name)
        for name, member in found.items()
        if inspect.isfunction(member) or isinstance(member, kinds)
    }


def parameters(function):
    """As they would be written in a `def`, without annotations."""
    listed = inspect.signature(function).parameters.values()
    shown = [
        each.replace(annotation=each.empty) for each in listed if each.name != "self" and not each.name.startswith("_")
    ]
    return [re.sub(r"<function (\S+) at \w+>", r"\1", str(each)) for each in shown], [each.kind.name for each in shown]


def is_result(kind):
    """Results are read, and never made, by users."""
    return dataclasses.is_dataclass(kind) and not issubclass(kind, HOOKS) and kind not in (sp.Costs, sp.Quota)


def is_called(thing):
    if thing in LEARNED:
        return False
    if inspect.isclass(thing):
        return not (
            is_result(thing)
            or issubclass(thing, BaseException)
            or inspect.isabstract(thing)
            or thing is sp.search.Problem
        )
    return callable(thing)


def surface():
    """One line for each fact that a program could rely on."""
    facts = []

    def add(name, thing):
        facts.append(name)
        if is_called(thing):
            for position, (text, kind) in enumerate(zip(*parameters(thing), strict=True)):
                facts.append(f"{name}({text})" if kind == "KEYWORD_ONLY" else f"{name}({position}: {text})")

    for name, thing in public_objects():
        add(name, thing)
        if inspect.isclass(thing):
            for inner, member in members(thing).items():
                add(f"{name}.{inner}", member)
            fields = dataclasses.fields(thing) if is_result(thing) and thing not in OPAQUE else ()
            facts += [f"{name}.{field.name}" for field in fields if not field.name.startswith("_")]
    tables = {
        "kernel": sp.fitting.FAMILIES,
        "method": sp.fitting.METHODS,
        "criterion": sp.criteria.NAMED,
        "search": sp.search.NAMED,
    }
    facts += [f"{what}={name!r}" for what, table in tables.items() for name in table]
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            flags = action.option_strings or [action.metavar]
            facts += [
                f"sensorplace {command} {flag} (takes {action.nargs}, default {action.default})" for flag in flags
            ]
    return sorted(set(facts))


def reference():
    def heading(name, thing):
        if not is_called(thing):
            return name
        texts, kinds = parameters(thing)
        if "KEYWORD_ONLY" in kinds and "VAR_POSITIONAL" not in kinds:
            texts.insert(kinds.index("KEYWORD_ONLY"), "*")
        return f"{name}({', '.join(texts)})"

    def prose(thing):
        text = re.sub(r"\n {8}(?=\S)", " ", inspect.getdoc(thing) or "")
        text = re.sub(r"^(Args|Attributes):\n", r"\1:\n\n", text, flags=re.MULTILINE)
        return re.sub(r"^    ([\w, ]+): ", r"- `\1`: ", text, flags=re.MULTILINE)

    parts = [PREFACE, "## `sensorplace`\n"]
    for name, thing in public_objects():
        if inspect.ismodule(thing):
            parts.append(f"## `{name}`\n\n{prose(thing)}\n")
            continue
        parts.append(f"### `{name}`\n\n" + f"`{heading(name, thing)}`\n\n" * is_called(thing) + f"{prose(thing)}\n")
        listed = members(thing) if inspect.isclass(thing) else {}
        lines = [
            f"- `{heading(f'.{inner}', member)}` {' '.join(prose(member).split())}".rstrip()
            for inner, member in listed.items()
        ]
        parts += ["Members:\n\n" + "\n".join(lines) + "\n"] * bool(lines)
    return "\n".join(parts)


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    record["facts"] = sorted({*record["facts"], *surface()})
    RECORD.write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n")
    REFERENCE.write_text(reference())
