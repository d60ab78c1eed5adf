"""Draw the README's opening picture: twenty sensors in a street, and a snapshot that they rebuild.

python examples/readme_picture.py [PATH]
"""

import sys
from importlib.resources import files

from matplotlib.figure import Figure

import sensorplace as sp

path = sys.argv[1] if len(sys.argv) > 1 else "street.png"

train, test = sp.read(files("sensorplace") / "data" / "street.vtkhdf", field="T").split(0.3)
model = sp.fit(train)
design = sp.place(model, 20)

# The held-out snapshot of median error, so that the picture flatters nothing.
truth = test.values[sp.evaluate(model, design, test).snapshot_rmse.median(0).indices]
rebuilt = model.predict(design, truth[design.indices]).mean[0]

figure = Figure((10, 6), layout="constrained")
axes = figure.subplot_mosaic([["sensors", "sensors"], ["truth", "rebuilt"]], height_ratios=[1.15, 1])
sp.plot.sensors(model, design, ax=axes["sensors"]).set_title("Where 20 sensors should go, best first", loc="left")

canyon = sp.regions.box(model.sites, [54, 106, 0, 30])
for name, values, title in ("truth", truth, "An unseen snapshot"), ("rebuilt", rebuilt, "Rebuilt from their readings"):
    ax = sp.plot.values(model.sites.select(canyon), values[canyon], limits=(0.1, 10), log=True, ax=axes[name])
    ax.set(xlim=(56, 104), ylim=(0, 28))
    ax.set_title(title, loc="left")
figure.savefig(path, dpi=108)
print(f"Wrote {path}")
