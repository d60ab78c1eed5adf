"""Two of the site's pages are kept above docs/, where GitHub looks for them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {"index": ROOT / "README.md", "contributing": ROOT / "CONTRIBUTING.md"}


def from_docs(link):
    """A link's target, as seen from docs/ and not from the folder above."""
    target = link[1]
    if target.startswith("docs/"):
        return f"]({target.removeprefix('docs/')})"
    if target == "CONTRIBUTING.md":
        return "](contributing.md)"
    return f"](../{target})"


def fill_page(app, page, source):
    if page not in PAGES:
        return
    app.env.note_dependency(PAGES[page])
    text = re.sub(r"\]\(([\w./][\w./#-]*)\)", from_docs, PAGES[page].read_text("utf-8"))
    # The front page keeps its own text too, which is the navigation.
    source[0] = f"{text}\n{source[0]}" if page == "index" else text


def setup(app):
    app.connect("source-read", fill_page)
