"""What a reader of a result should know, a sentence at a time."""

from typing import Literal, Self, TypeAlias

Kind: TypeAlias = Literal["routine", "remark", "approximation", "warning"]


class Note(str):
    """A sentence, with its kind, so that no program need parse the words.

    Attributes:
        kind: "routine" for work that ended as it should; "approximation" for a short cut that was taken;
            "warning" for what puts the answer in doubt; and "remark" for the rest.
    """

    __slots__ = ("kind",)
    kind: Kind

    def __new__(cls, text: str, kind: Kind = "remark") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def as_note(text: str) -> Note:
    """A note as it is, or plain text as a remark."""
    return text if isinstance(text, Note) else Note(text)
