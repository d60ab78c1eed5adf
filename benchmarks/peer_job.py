"""The job of `sensorplace place SERIES -k 20 --no-report` as a short PySensors script, for one VTKHDF series.

Usage: peer_job.py SERIES FIELD
"""

import sys

import h5py
import numpy as np
import pyvista as pv
from pysensors import SSPOR
from pysensors.basis import SVD

path, field = sys.argv[1:]
mesh = pv.read(path)
with h5py.File(path) as file:
    values = file[f"VTKHDF/PointData/{field}"][...].reshape(-1, mesh.n_points)

train, test = np.split(values, [int(0.7 * len(values))])
mean = train.mean(0)
model = SSPOR(basis=SVD(n_basis_modes=20), n_sensors=20).fit(train - mean)
anomalies = test - mean
estimate = model.predict(anomalies[:, model.get_selected_sensors()], method="unregularized")
print(np.linalg.norm(estimate - anomalies) / np.linalg.norm(anomalies))
