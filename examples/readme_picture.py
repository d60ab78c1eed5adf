"""Draw the README's opening picture: twenty sensors in a street, and a snapshot that they rebuild.

python examples/readme_picture.py [PATH]
"""

import sys

from matplotlib.figure import Figure

import sensorplace as sp

path = sys.argv[1] if len(sys.argv) > 1 else "street.png"

train, test = sp.datasets.street().split(0.3)
result = sp.study(train, 20, holdout=0)
estimate = result.estimator.predict(result.design.readings(test), times=test.times).mean

# The held-out snapshot of median error, so that the picture flatters nothing.
errors = (estimate - test.values).square() @ test.sites.weights
step = errors.median(0).indices

figure = Figure((10, 6), layout="constrained")
axes = figure.subplot_mosaic([["sensors", "sensors"], ["truth", "rebuilt"]], height_ratios=[1.15, 1])
sp.plot.sensors(result.model, result.design, ax=axes["sensors"])
axes["sensors"].set_title("Where 20 sensors should go, best first", loc="left")

canyon = sp.regions.box(test.sites, [54, 106, 0, 30])
panels = [
    ("truth", test.values[step], "An unseen snapshot"),
    ("rebuilt", estimate[step], "Rebuilt from their readings"),
]
for name, values, title in panels:
    ax = sp.plot.values(test.sites.select(canyon), values[canyon], limits=(0.1, 10), log=True, ax=axes[name])
    ax.set(xlim=(56, 104), ylim=(0, 28))
    ax.set_title(title, loc="left")
figure.savefig(path, dpi=108)
print(f"Wrote {path}")
