"""Columns of text, laid out for a terminal or for a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Table:
    """Columns of text, by heading. Those named in `words` are set flush left, and the others are figures."""

    columns: Mapping[str, Sequence[str]]
    words: tuple[str, ...] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def __str__(self) -> str:
        padded = []
        for heading, cells in self.columns.items():
            width = max(map(len, [heading, *cells]))
            justify = str.ljust if heading in self.words else str.rjust
            padded.append([justify(cell, width) for cell in (heading, *cells)])
        return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))

    def html(self) -> str:
        head = self._html_row("th", list(self.columns))
        body = "".join(self._html_row("td", row) for row in self.rows)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"

    def _html_row(self, tag: str, cells: Sequence[str]) -> str:
        parts = []
        for heading, cell in zip(self.columns, cells, strict=True):
            side = "left" if heading in self.words else "right"
            parts.append(f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"
