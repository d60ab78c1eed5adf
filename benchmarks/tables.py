"""How long a long table takes to read, against `pandas.read_csv` and a pivot; and how that grows with its rows.

Each reading runs in a process of its own, after the imports, so that its peak memory is its own.
"""

import argparse
import importlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

STATIONS = 200
MOST_TIMES_PANDAS = 2


def write(folder, rows):
    """An hourly record as an agency gives it, with a unit, a flag and gaps; and its stations."""
    random = np.random.default_rng(0)
    names = np.array([f"GB{number:04}A" for number in range(STATIONS)])
    places = random.uniform([-3, 51], [0, 54], (STATIONS, 2))
    pd.DataFrame({"site": names, "lon": places[:, 0], "lat": places[:, 1]}).to_csv(folder / "sites.csv", index=False)
    hours = pd.date_range("2020-01-01", periods=rows // STATIONS, freq="h").strftime("%Y-%m-%d %H:%M")
    values = random.gamma(4, 8, STATIONS * len(hours)).round(3)
    table = {
        "site": names.repeat(len(hours)),
        "date": np.tile(hours, STATIONS),
        "no2": pa.array(values, mask=random.random(len(values)) < 0.05),
        "unit": pa.repeat("ug/m3", len(values)),
        "validity": np.ones(len(values), int),
    }
    pyarrow.csv.write_csv(pa.table(table), folder / "long.csv", pyarrow.csv.WriteOptions(quoting_style="none"))


def ours(folder):
    import sensorplace as sp

    return sp.read(folder / "long.csv", sites=folder / "sites.csv").values.numpy()


def pandas(folder):
    return pd.read_csv(folder / "long.csv").pivot(index="date", columns="site", values="no2").to_numpy()


def measure_here(reader, folder):
    from sensorplace.core.support.memory import in_use, peak

    for module in "sensorplace.io.read", "sensorplace.io.tables.records", "pyproj":
        importlib.import_module(module)
    before = in_use()
    start = time.process_time()
    values = {"ours": ours, "pandas": pandas}[reader](folder)
    print(time.process_time() - start, peak() - before, np.nansum(values))


def measure(reader, folder):
    """The CPU seconds, the peak bytes, and the sum of the values."""
    command = [sys.executable, __file__, "--measure", reader, str(folder)]
    return [float(word) for word in subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure_here(options.measure[0], Path(options.measure[1]))
    print(f"{'rows':>10} {'ours, s':>8} {'pandas, s':>10} {'ratio':>6} {'ours, MB':>9} {'pandas, MB':>11}")
    costs = []
    for rows in options.rows // 10, options.rows:
        with tempfile.TemporaryDirectory() as name:
            write(Path(name), rows)
            seconds, size, total = measure("ours", name)
            their_seconds, their_size, their_total = measure("pandas", name)
        if not np.isclose(total, their_total):
            sys.exit(f"The two readers disagree: their sums are {total} and {their_total}.")
        ratio = seconds / their_seconds
        print(
            f"{rows:10,} {seconds:8.2f} {their_seconds:10.2f} {ratio:6.2f} {size / 1e6:9.0f} {their_size / 1e6:11.0f}"
        )
        costs.append((seconds, size))
    longer, larger = np.divide(costs[1], costs[0])
    print(f"Ten times the rows take {longer:.1f} times the time and {larger:.1f} times the memory.")
    print(
        f"The target is at most {MOST_TIMES_PANDAS} times pandas: {'met' if ratio <= MOST_TIMES_PANDAS else 'missed'}."
    )
    return None


if __name__ == "__main__":
    main()
