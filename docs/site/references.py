"""The two references: autodoc on what tests/surface.py declares public, and the command's own help."""

import functools
import inspect
import re
from pathlib import Path

import surface
from docutils import nodes
from sphinx import addnodes
from sphinx.ext.napoleon import Config, GoogleDocstring

from sensorplace.cli.parser import build_parser

NAPOLEON = Config(napoleon_use_ivar=True)


def python_reference():
    # A name of the package's own must not stand under the heading of a module.
    found = sorted(surface.public_objects(), key=lambda pair: (_module_of(*pair), inspect.isclass(pair[1])))
    parts = ["## `sensorplace`"]
    for name, thing in found:
        if inspect.ismodule(thing):
            parts.append(f"## `sensorplace.{name}`")
        directives = "\n\n".join(_directives(name, thing))
        parts.append(f"```{{eval-rst}}\n{directives}\n```")
    return "\n\n".join(parts)


def _module_of(name, thing):
    return name if inspect.ismodule(thing) else name.rpartition(".")[0]


def _directives(name, thing):
    if inspect.ismodule(thing):
        yield f".. automodule:: sensorplace.{name}"
    elif inspect.isclass(thing):
        yield f".. autoclass:: sensorplace.{name}"
        for inner, member in surface.members(name, thing).items():
            if member is not None:
                yield f"   .. auto{'method' if callable(member) else 'property'}:: {inner}"
    else:
        yield f".. autofunction:: sensorplace.{name}"


def _commands():
    (commands,) = (action.choices for action in build_parser()._actions if action.choices)  # noqa: SLF001
    return commands


def command_reference():
    options = ":module: sensorplace.cli.parser\n:func: build_parser\n:prog: sensorplace\n:nodefault:"
    parts = [f"## {name}\n\n```{{argparse}}\n{options}\n:path: {name}\n```" for name in _commands()]
    return "\n\n".join(parts)


def show_values_of_flags(app, tree):
    """sphinx-argparse leaves out what follows a flag, such as LOW HIGH, though the flag's help speaks of it."""
    if app.env.docname != "commands":
        return
    commands = _commands()
    for section in tree.findall(nodes.section):
        parser = commands.get(section[0].astext())
        if parser is None:
            continue
        formatter = parser.formatter_class(parser.prog)
        actions = {", ".join(action.option_strings): action for action in parser._actions}  # noqa: SLF001
        for flag in section.findall(nodes.option_string):
            if flag.astext() in actions:
                flag[:] = [nodes.Text(formatter._format_action_invocation(actions[flag.astext()]))]  # noqa: SLF001


def continue_page(app, page, source):
    continuations = {"reference": python_reference, "commands": command_reference}
    if page in continuations:
        app.env.note_dependency(Path(surface.__file__))
        source[0] += f"\n{continuations[page]()}\n"


def public_signature(app, what, name, thing, options, signature, returned):
    """Without annotations, which name private types; and none at all for a class that users only receive."""
    if signature is None:
        return None
    if not surface.is_called(name.removeprefix("sensorplace."), thing):
        return "", None
    listed = [each for each in surface.parameters(thing) if each.name != "cls"]
    return surface.written(inspect.Signature(listed)), None


def as_restructured_text(app, what, name, thing, options, lines):
    """Our docstrings are plain text in Google's sections, and their formulas are no markup."""
    prose, heading, example = "\n".join(lines).partition("\nExample:\n")
    prose = re.sub(r"`[^`]*`\w?|[*|]|_\b", _escaped, prose)
    lines[:] = (prose + heading + example).split("\n")
    # Napoleon would take a property's first clause for its type.
    if not isinstance(thing, property | functools.cached_property):
        lines[:] = GoogleDocstring(lines, NAPOLEON, what=what).lines()


def _escaped(match):
    text = match[0]
    if not text.startswith("`"):
        return f"\\{text}"
    # A plural, as in `Model`s, needs a break after the quote.
    return text if text.endswith("`") else f"{text[:-1]}\\ {text[-1]}"


def unlink_attributes(app, tree):
    """Sphinx would link an attribute such as `name` to that of some other class."""
    for node in list(tree.findall(addnodes.pending_xref)):
        if node.get("refdomain") == "py":
            node.replace_self(node.children)


def setup(app):
    app.connect("doctree-read", unlink_attributes)
    app.connect("doctree-read", show_values_of_flags)
    app.connect("source-read", continue_page)
    app.connect("autodoc-process-signature", public_signature)
    app.connect("autodoc-process-docstring", as_restructured_text)
