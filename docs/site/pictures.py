"""Draw the manual's pictures, as `make pictures` does. The tutorial's come from running its own code.

python docs/site/pictures.py FOLDER
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import sensorplace as sp

TUTORIAL = Path(__file__).parents[1] / "tutorial.md"


def run_tutorial():
    """Its pictures land in the working folder. Gives its variables."""
    variables = {}
    for block in re.findall(r"^```python\n(.*?)^```", TUTORIAL.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        exec(block, variables)
    return variables


def draw_rebuilt(axes, test, estimate):
    """The held-out snapshot of median error, so that the picture flatters nothing."""
    errors = (estimate - test.values).square() @ test.sites.weights
    step = errors.median(0).indices
    canyon = sp.regions.box(test.sites, [54, 106, 0, 30])
    panels = {"An unseen snapshot": test.values[step], "Rebuilt from their readings": estimate[step]}
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        sp.plot.values(test.sites.select(canyon), values[canyon], limits=(0.1, 10), log=True, ax=ax)
        ax.set(xlim=(56, 104), ylim=(0, 28))
        ax.set_title(title, loc="left")


def draw_the_rest(result, test, estimate):
    figure = Figure((10, 6), layout="constrained")
    axes = figure.subplot_mosaic([["sensors", "sensors"], ["truth", "rebuilt"]], height_ratios=[1.15, 1])
    sp.plot.sensors(result.model, result.design, ax=axes["sensors"])
    axes["sensors"].set_title("Where 20 sensors should go, best first", loc="left")
    draw_rebuilt([axes["truth"], axes["rebuilt"]], test, estimate)
    figure.savefig("street.png", dpi=108)

    figure = Figure((10, 3), layout="constrained")
    draw_rebuilt(figure.subplots(1, 2), test, estimate)
    figure.savefig("rebuilt.png")


def main(folder):
    folder.mkdir(exist_ok=True)
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        variables = run_tutorial()
        draw_the_rest(variables["result"], variables["test"], variables["estimate"].mean)
        for path in Path().glob("*.png"):
            # In full colour, since a palette turns a smooth field into bands.
            with Image.open(path) as image:
                image.convert("RGB").save(folder / path.name, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
