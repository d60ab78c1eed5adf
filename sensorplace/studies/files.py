"""The names in a study's folder."""

MODEL_FILE = "model.h5"
ESTIMATOR_FILE = "estimator.h5"
# What any design's folder may hold. None of these may be an input.
FILES = (
    *("sensors.vtp", "sensors.csv", "sensors.geojson", "probes"),
    *("field.vtu", "view.py", "report.html", "summary.json"),
)
# Only some studies write these, so one from an earlier study could pass for a later one's.
OCCASIONAL = (
    *("report.html", MODEL_FILE, ESTIMATOR_FILE, "sensors.geojson", "probes"),
    *("field.nc", "tradeoff.csv", "stations.csv"),
)
