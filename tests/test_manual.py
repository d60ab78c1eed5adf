"""The examples run: the scripts, the docstrings' own, and every `python` and `sh` block of the manual."""

import doctest
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import surface
import torch
from textbook import draws, matern

import sensorplace as sp
from sensorplace.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
MAIN_NAMES = (
    *("study", "rebuild", "read", "Snapshots", "fit", "Model", "place", "score", "objective", "refine"),
    *("evaluate", "compare", "fit_estimator", "reconstruct", "write", "save", "load"),
)
PUBLIC = dict(surface.public_objects())
WITH_EXAMPLES = sorted({*MAIN_NAMES, *(name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or ""))})


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "XDG_CONFIG_HOME", "APPDATA":
        monkeypatch.setenv(name, str(tmp_path))
    yield
    plt.close("all")


def lay_out_the_readers_files():
    """The files that the manual's commands name."""
    shutil.copytree(ROOT / "tests/data/case", "my_case")
    shutil.copy(ROOT / "data/street.vtkhdf", ".")
    Path("installed.csv").write_text("x,y,z\n3,5,1\n15,2,1\n")
    Path("measured.csv").write_text("time,S1,S2,S3\n0,0.1,0.2,0.1\n1,0.2,,0.1\n")
    Path("gauged.csv").write_text("name\n001\n007\n")
    rng, names = np.random.default_rng(0), [f"{number:03}" for number in range(20)]
    places = rng.random((20, 2))
    stations = {"name": names, "longitude": places[:, 0], "latitude": 51 + places[:, 1]}
    extras = {"county": np.where(places[:, 0] < 0.4, "Kent", "Essex"), "price": rng.integers(900, 1500, 20)}
    pd.DataFrame(stations | extras).to_csv("stations.csv", index=False)
    values = np.exp(3 + 0.3 * draws(np.kron(matern(places, places, 0.4), [[1, 0.6], [0.6, 1]]) + 0.05 * np.eye(40), 60))
    readings = {"date": np.repeat(pd.date_range("2024-01-01", periods=60), 20), "name": names * 60}
    pd.DataFrame(readings | {"O3": values[:, ::2].ravel(), "SO4": values[:, 1::2].ravel()}).to_csv(
        "readings.csv", index=False
    )
    cells = np.indices((12, 12)).reshape(2, -1).T
    grid = pd.DataFrame({"x": cells[:, 0], "y": cells[:, 1], "population": np.cos(cells / 3).sum(1)})
    grid.to_csv("grid.csv", index=False)
    survey = grid[["x", "y"]].assign(benzene=grid["population"] + draws(matern(cells, cells, 4), 1)[0])
    survey.sample(50, random_state=0).to_csv("earlier.csv", index=False)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_shows_something(path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out or list(Path().iterdir())


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_example_gives_what_it_shows(name):
    names = {"sp": sp, "np": np, "torch": torch}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda path: path.name)
def test_a_pages_python_runs(page):
    lay_out_the_readers_files()
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    assert "sp" in namespace


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda path: path.name)
def test_a_pages_commands_run(page, capsys):
    lay_out_the_readers_files()
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "sensorplace":
            assert main(words) == 0, f"{line}\n{capsys.readouterr().err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+)\.md", (ROOT / "README.md").read_text("utf-8")))
    # The site fills these two from the files above docs/.
    assert {path.stem for path in ROOT.glob("docs/*.md")} - listed == {"index", "contributing"}
