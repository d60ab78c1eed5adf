"""Notes as plain data, with their kinds."""

from collections.abc import Iterable

from sensorplace.notes import Note, as_note


def describe_notes(notes: Iterable[str]) -> list[dict[str, str]]:
    return [{"text": str(note), "kind": as_note(note).kind} for note in notes]


def build_notes(entries: Iterable[dict | str]) -> tuple[Note, ...]:
    """The notes again. The first version of each format kept only their text."""
    return tuple(Note(entry) if isinstance(entry, str) else Note(entry["text"], entry["kind"]) for entry in entries)
