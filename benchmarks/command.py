"""Whole commands, from the start of Python to its end, as ratios measured in one run. `make bench` runs this.

The commands of a row take turns, and each counts by its best time, so that a busy moment harms neither.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SENSORPLACE = ("-m", "sensorplace")
HOURS_IN_A_YEAR = 8760


def run(words):
    """The seconds and the peak bytes of one Python process."""
    # These two would hold OpenBLAS, and so the peer, to an older processor's kernels.
    settings = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, words)], env=settings, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"Failed: {words}")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def best(commands, repeats):
    """For each command by name, its least seconds and bytes."""
    runs = [{name: run(words) for name, words in commands.items()} for _ in range(repeats)]
    return {name: np.min([each[name] for each in runs], 0) for name in commands}


def write_hours(path, years):
    """Hourly readings of a smooth field at 200 stations, a tenth of them missing."""
    random = np.random.default_rng(0)
    points = random.random((200, 2))
    shapes = np.exp(-((points - random.random((50, 1, 2))) ** 2).sum(2) / 0.04).astype(np.float32)
    steps = years * HOURS_IN_A_YEAR
    values = random.standard_normal((steps, 50), np.float32) @ shapes
    values += 0.05 * random.standard_normal(values.shape, np.float32)
    values[random.random(values.shape, np.float32) < 0.1] = np.nan
    np.savez(path, points=points, values=values)
    return path


def rows(series, field, folder, repeats):
    """Each row: the work, what it is set against, the two measurements, and the target for the ratio of times."""
    place = (*SENSORPLACE, "place", series, "--field", field, "-k", 20)
    found = best(
        {
            "peer": (HERE / "peer_job.py", series, field),
            "bare": (*place, "--no-report", "-o", folder / "bare"),
            "whole": (*place, "-o", folder / "whole"),
            "torch": ("-c", "import torch"),
            "demo": (*SENSORPLACE, "demo", "-o", folder / "demo"),
            "info": (*SENSORPLACE, "info", series),
        },
        repeats,
    )
    yield "place --no-report, estimator included", "a PySensors script", found["bare"], found["peer"], "1.0"
    yield "place, with the report", "the same", found["whole"], found["peer"], "1.5"
    yield "demo", "import torch", found["demo"], found["torch"], "3"
    yield "info", "the same", found["info"], found["torch"], "1"

    records = {years: write_hours(folder / f"{years}.npz", years) for years in (1, 10)}
    commands = {years: (*SENSORPLACE, "place", path, "-k", 20, "-o", folder / "out") for years, path in records.items()}
    found = best(commands, 1)
    yield "place, ten years of hours at 200 stations with gaps", "one year", found[10], found[1], "10"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", default=HERE.parent / "data/street.vtkhdf", help="a VTKHDF series of point data")
    parser.add_argument("--field", default="T")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    # As pip does for every installed package, the peer included.
    compileall.compile_dir(HERE.parent / "sensorplace", quiet=1)
    print("| Work | Against | Seconds | Time ratio | Target | Peak GB |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for work, against, ours, theirs, target in rows(args.series, args.field, Path(folder), args.repeats):
            seconds = f"{ours[0]:.3g} / {theirs[0]:.3g}"
            memory = f"{ours[1] / 1e9:.2f} / {theirs[1] / 1e9:.2f}"
            print(f"| {work} | {against} | {seconds} | {ours[0] / theirs[0]:.2f} | {target} | {memory} |", flush=True)


if __name__ == "__main__":
    main()
