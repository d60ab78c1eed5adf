"""Notes as plain data, with their kinds, and without the folders of whoever made the file."""

import os
import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from sensorplace.notes import Note, as_note


def describe_notes(notes: Iterable[str], files: Iterable[Path] = ()) -> list[dict[str, str]]:
    """`files` are those that were read, which the notes may name."""
    return [{"text": str(note), "kind": note.kind} for note in without_folders_of(files, notes)]


def build_notes(entries: Iterable[dict | str]) -> tuple[Note, ...]:
    """The notes again. The first version of each format kept only their text."""
    return tuple(Note(entry) if isinstance(entry, str) else Note(entry["text"], entry["kind"]) for entry in entries)


def without_folders_of(files: Iterable[Path], notes: Iterable[str]) -> list[Note]:
    """The notes, with each absolute path cut down to what lies below the files' common folder, or else to its name."""
    folders = sorted(map(str, _folders_above(files)), key=len, reverse=True)
    if not folders:
        return list(map(as_note, notes))
    leading = re.compile(rf"(?<![\w./\\])(?:{'|'.join(map(re.escape, folders))})[/\\](?=\S)")
    return [Note(leading.sub("", note), as_note(note).kind) for note in notes]


def _folders_above(files: Iterable[Path]) -> set[Path]:
    parents = sorted({path.absolute().parent for path in files})
    folders: set[Path] = set()
    # Files in different users' homes, or on different disks, have no common folder that is worth the name.
    for _, near in groupby(parents, lambda parent: parent.parts[:3]):
        common = Path(os.path.commonpath(list(near)))
        folders |= {common, *common.parents}
    return {folder for folder in folders if folder != folder.parent}
