"""What an OpenFOAM case's own settings mean for the answer: which way is up, and which names its functions have."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sensorplace.errors import warn
from sensorplace.io.meshes.openfoam_files import contents, stored, without_comments
from sensorplace.io.source import OUR_PROBES, against

# A case's deepest output is postProcessing/REGION/FUNCTION/TIME/FOLDER/FILE.
_DEEPEST = 6
_GRAVITY = re.compile(rb"\bvalue\b[^;(]*\(([^;]*)\)[^;)]*;")
# A dictionary larger than this holds points, not functions.
_LARGEST_DICTIONARY = 10**7
# How the path of an included file may start, and the case's folder that this means.
_CASE_FOLDERS = {"<case>": "", "$FOAM_CASE": "", "${FOAM_CASE}": "", "<constant>": "constant", "<system>": "system"}


def case_around(files: Sequence[Path]) -> Path | None:
    """The case that the first of the files lies in, as its own fields, its exports and its samples do."""
    for folder in files[0].parents[:_DEEPEST] if files else ():
        if (folder / "system/controlDict").is_file() or (folder / "constant/g").is_file():
            return folder
    return None


def up_in(case: Path) -> str | None:
    """The direction against the case's gravity, if it has any."""
    for path in filter(None, map(stored, [case / "constant/g", *sorted(case.glob("constant/*/g"))])):
        gravity = _gravity(without_comments(contents(path)))
        if gravity is None:
            warn(f"Only OpenFOAM can work out the gravity in {path}. Say which way is up with up= or --up.")
        elif up := against(gravity):
            return up
    return None


def _gravity(text: bytes) -> np.ndarray | None:
    """(3,) the value in a file g, with the macros that stand for its other entries put in."""
    entries = dict(re.findall(rb"(\w+)\s+([^;{}]+);", text))
    found = _GRAVITY.findall(re.sub(rb"\$\{?(\w+)\}?", lambda macro: entries.get(macro[1], macro[0]), text))
    try:
        # Of an entry that is given twice, the solver takes the later.
        return np.array(found[-1].split(), float).reshape(3) if found else None
    except ValueError:
        return None


def free_probes_name(case: Path) -> str:
    """The name "probes", or another if the case has a function or a file of its own that is called so."""
    taken: set[str] = set()
    texts = []
    ours: set[str] = set()
    paths = list(case.glob("system/**/*"))
    # The list grows by the files that those in it include.
    for path in paths:
        try:
            if not path.is_file() or path.stat().st_size > _LARGEST_DICTIONARY:
                continue
            text = path.read_bytes()
        except OSError:
            continue
        if text.startswith(OUR_PROBES.encode()):
            ours.add(path.name)
        else:
            taken.add(path.name)
            texts.append(without_comments(text).decode("latin-1"))
            paths += [file for file in _included(texts[-1], path, case) if file not in paths]
    for words in texts:
        taken.update(re.findall(r'(?<![\w.])"?(\w+)"?\s*\{', words))
        taken.update(set(re.findall(r"(?:#includeFunc\s+\"?|[nN]ame\s*=\s*)(\w+)", words)) - ours)
    numbered = (f"sensors{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain(["probes", "sensors"], numbered) if name not in taken)


def _included(text: str, path: Path, case: Path) -> list[Path]:
    """The files that a dictionary includes by their paths."""
    files = []
    for name in re.findall(r'#s?include(?:IfPresent)?\s+"([^"\0]+)"', text):
        start, _, rest = name.partition("/")
        file = case / _CASE_FOLDERS[start] / rest if start in _CASE_FOLDERS else path.parent / name
        files.append(Path(os.path.normpath(file)))
    return files
