"""The whole job: learn from a series, place 20 sensors, prove them on unseen snapshots, and write them out."""

from importlib.resources import files

import sensorplace as sp

snapshots = sp.read(files("sensorplace") / "data/street.vtkhdf", field="T")
train, test = snapshots.split(0.3)
model = sp.fit(train)
design = sp.place(model, 20, min_distance=2.0)
print(design, sp.evaluate(model, design, test), sep="\n")
sp.write(design, "sensors.vtp")
