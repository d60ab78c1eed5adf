"""The public surface: names, signatures and flags. Run this file to record additions."""

import argparse
import ast
import dataclasses
import functools
import inspect
import json
import re
from pathlib import Path

import sensorplace as sp
from sensorplace.cli.parser import build_parser

RECORD = Path(__file__).parent / "data/surface.json"

# The public members of each public class: methods, properties, the fields of results, and attributes. Any other member
# is the inner interface, however plain its name. To make one public for good, name it here and run this file.
# The site's Python reference shows these and no others.
MEMBERS = {
    "Sites": "points weights fields names data ids select to",
    "Snapshots": "values sites times runs name notes select split to to_pandas to_xarray",
    "Design": "sites indices gains existing criterion search value cost notes inclusion probes details measure rules "
    "points sensors bound readings to_pandas to_xarray",
    "Model": "covariance sites noise mean drift name notes details units device predict posterior at to kernel",
    "Ensemble": "models weights sites mean noise name notes details units device predict posterior at to",
    "Prediction": "mean variance",
    "Evaluation": "rmse relative_error coverage snapshot_rmse",
    "Comparison": "entries model design to_pandas",
    "Reconstruction": "sites estimates suspect notes",
    "Estimator": "model sensors history pace notes quantities fold_error summary predict stream evaluate",
    "Estimate": "mean deviation lower upper suspect notes",
    "Posterior": "mean variance covariance draw",
    "Description": "fields steps runs time_range sites bounds patches memory notes columns left regions taken up",
    "Result": "model design estimator tradeoff shrinkage comparison evaluation notes summary write to_pandas to_xarray",
    "Costs": "",
    "Quota": "",
    "Transform": "learn apply apply_to_readings undo",
    "criteria.Criterion": "lower_is_better submodular takes_ensembles name score track",
    "criteria.Detection": "alarm objective weights",
    "criteria.Scope": "pool count seed notes",
    "criteria.Tracker": "submodular effort gains add remove swaps block_gains",
    "search.Problem": "model k candidates existing chosen generator notes details inclusion "
    "full open allows gains swaps best add remove reset record net_merit",
    "search.Search": "name run",
    "survey.Selection": "names preselected steps errors notes",
    "survey.SizeCurve": "sizes values lowest highest criterion measure notes",
    "network.Shrinkage": "design kept closed before after deviations inclusion notes",
    "network.Standardisation": "deviations weights apply",
    "network.TradeOff": "weights costs values counts designs",
}

# A built-in criterion, search, family or method is there to be passed, and a kernel to be called: they need no entry.
HOOKS = (sp.criteria.Criterion, sp.search.Search, sp.fitting.Family, sp.fitting.Method)

# Users receive these and never make them, so their constructors are private. So are dataclasses', but for MADE.
RECEIVED = (
    "search.Problem",
    "kernels.DeformationKernel",
    "kernels.MixKernel",
    "kernels.SeparableKernel",
    "kernels.SiteKernel",
)
MADE = ("Costs", "Quota")


def public_objects():
    """Each public name, without its "sp.", and what it stands for."""
    for name in sp.__all__:
        found = getattr(sp, name)
        yield name, found
        if inspect.ismodule(found):
            yield from ((f"{name}.{inner}", getattr(found, inner)) for inner in found.__all__)


def members(name, thing):
    """The declared members that the code has, each with its method or property, or with None for an attribute."""
    found = {}
    for member in MEMBERS.get(name, "").split():
        held = inspect.getattr_static(thing, member, None)
        if inspect.isfunction(held) or isinstance(held, property | functools.cached_property | classmethod):
            found[member] = getattr(thing, member)
        elif has_attribute(thing, member):
            found[member] = None
    return found


def has_attribute(kind, name):
    """Whether one of our classes declares the attribute, or sets it. `offered.py` also asks real objects."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sensorplace")]
    if hasattr(kind, name) or any(name in inspect.get_annotations(base) for base in ours):
        return True
    return any(name in attributes_set_by(base) for base in ours)


@functools.cache
def attributes_set_by(kind):
    nodes = ast.walk(ast.parse(inspect.getsource(kind)))
    return {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}


def undeclared():
    """Where `MEMBERS` and the code disagree, in words."""
    for name, thing in public_objects():
        if not inspect.isclass(thing):
            continue
        declared = set(MEMBERS.get(name, "").split())
        needs_none = issubclass(thing, (*HOOKS, BaseException)) or name.startswith("kernels.")
        if name not in MEMBERS and not needs_none:
            yield f"{name} is public, but has no entry in MEMBERS"
        for member in sorted(declared - set(members(name, thing))):
            yield f"{name}.{member} is in MEMBERS, but not in the code"
        for member in sorted(documented_attributes(thing) - declared):
            yield f"{name}.{member} is among the docstring's attributes, but not in MEMBERS"


def documented_attributes(kind):
    section = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:\n")[2]
    entries = re.findall(r"^    (\w[\w, ]*): ", section, flags=re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def parameters(function):
    """The public ones, without annotations."""
    listed = inspect.signature(function).parameters.values()
    return [each.replace(annotation=each.empty) for each in listed if each.name != "self" and each.name[0] != "_"]


def written(parameter):
    """As it would stand in a `def`."""
    return re.sub(r"<function (\S+) at \w+>", r"\1", str(parameter))


def is_called(name, thing):
    """Whether users call it, so that its signature is public."""
    if not inspect.isclass(thing):
        return callable(thing)
    if name in RECEIVED or issubclass(thing, BaseException) or inspect.isabstract(thing):
        return False
    return not dataclasses.is_dataclass(thing) or issubclass(thing, HOOKS) or name in MADE


def facts_of(name, thing):
    yield f"sp.{name}"
    if not is_called(name, thing):
        return
    for position, parameter in enumerate(parameters(thing)):
        if parameter.kind is parameter.KEYWORD_ONLY:
            yield f"sp.{name}({written(parameter)})"
        else:
            yield f"sp.{name}({position}: {written(parameter)})"


def names_of_choices():
    tables = {
        "kernel": sp.fitting.FAMILIES,
        "method": sp.fitting.METHODS,
        "criterion": sp.criteria.NAMED,
        "search": sp.search.NAMED,
    }
    return [f"{what}={name!r}" for what, table in tables.items() for name in table]


def flags():
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"sensorplace {command} {flag} (takes {action.nargs}, default {action.default})"


def surface():
    """One line for each fact that a program could rely on."""
    facts = {*names_of_choices(), *flags()}
    for name, thing in public_objects():
        facts.update(facts_of(name, thing))
        for inner, member in members(name, thing).items():
            facts.update(facts_of(f"{name}.{inner}", member))
    return sorted(facts)


if __name__ == "__main__":
    if faults := list(undeclared()):
        raise SystemExit("\n".join(faults))
    record = json.loads(RECORD.read_text("utf-8"))
    record["facts"] = sorted({*record["facts"], *surface()})
    RECORD.write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", "utf-8")
