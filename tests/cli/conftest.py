import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from textbook import draws, matern

from sensorplace.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    def summary(self, folder="out"):
        assert self.status == 0, self.err
        return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    """A folder of 40 steps on a 15 × 12 grid: a plume T, a field p that follows it, and a fixed array of prices."""
    folder, mesh = tmp_path_factory.mktemp("series"), pv.ImageData(dimensions=(15, 12, 1)).cast_to_unstructured_grid()
    points = np.array(mesh.points)
    envelope = np.exp(-((points - [5, 5, 0]) ** 2).sum(1) / 30)
    for step, values in enumerate(draws(matern(points, points, 6), 40)):
        mesh["T"], mesh["p"], mesh["price"] = envelope * (3 + values), 1e5 + 50 * values, 1 + points[:, 0]
        mesh.save(folder / f"step_{step}.vtu")
    return folder
