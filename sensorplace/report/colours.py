"""The palette. The names of colour maps are Matplotlib's."""

INK = "#1c2430"
MUTED = "#66707e"
RULE = "#e3e6eb"
SENSOR = "#e8402a"
LINE = "#1f5f99"
MISSED = "#ffa41b"
CANDIDATE = "#ff9ff0"
# Where the mesh has no cell.
SOLID = "#aab0b9"
# Where it has one with no value.
BLANK = "#eef0f3"
BEHIND_STATIONS = "#cfd4db"

FIELD = "viridis"
UNCERTAINTY = "magma_r"
ERROR = "RdBu_r"
DENSITY = "Blues"
