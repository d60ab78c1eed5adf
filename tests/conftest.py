import numpy as np
import pytest
import pyvista as pv

import sensorplace as sp


@pytest.fixture(scope="session")
def yard():
    """A square of 20 × 12 unit cells, less a building from x = 8 to 12 and y = 4 to 8."""
    grid = pv.ImageData(dimensions=(21, 13, 1)).cast_to_unstructured_grid()
    x, y, _ = grid.cell_centers().points.T
    yard = grid.extract_cells((np.abs(x - 10) > 2) | (np.abs(y - 6) > 2))
    yard.clear_data()
    return yard


@pytest.fixture(scope="session")
def waves():
    """Makes the steps of a smooth random field on a mesh's points."""

    def make(mesh, name="T", count=16):
        rng, steps = np.random.default_rng(0), []
        modes = np.sin(mesh.points @ rng.normal(size=(3, 9)) * 6 / mesh.length + rng.random(9) * 6)
        for _ in range(count):
            steps.append(mesh.copy())
            steps[-1].point_data[name] = 3 * modes[:, 0] + modes @ rng.normal(size=9)
        return steps

    return make


@pytest.fixture(scope="session")
def placed(yard, waves):
    """A model, a design beside two existing sensors, and held-out snapshots."""
    train, test = sp.read(waves(yard), field="T").split(0.3)
    model = sp.fit(train, kernel="sample")
    return model, sp.place(model, 5, existing=[0, 100]), test
