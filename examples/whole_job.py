"""The whole job, step by step: learn from a series, place sensors, prove them on unseen snapshots, and write them out.

`sp.study` does all of this in one call.
"""

import sensorplace as sp

train, test = sp.datasets.street().split(0.3)
model = sp.fit(train)
design = sp.place(model, 10, min_distance=2.0)
estimator = sp.fit_estimator(model, design, train)
print(design, sp.evaluate(model, design, test), estimator.evaluate(test), sep="\n")
sp.write(design, "sensors.vtp")
