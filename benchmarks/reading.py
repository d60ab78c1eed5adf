"""Reading a series of .vtu files, against a bare PyVista loop over the same files.

    python benchmarks/reading.py [--steps 200] [--side 40]

Times are CPU times, the best of three. The peak memory comes from a process of its own.
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import pyvista as pv

import sensorplace as sp


def write_steps(folder: Path, steps: int, side: int) -> list[Path]:
    """Hexahedra with one random float32 field, so that the reader has no other array to save time on."""
    mesh, rng = pv.ImageData(dimensions=(side,) * 3).to_hexahedra(), np.random.default_rng(0)
    paths = [folder / f"step_{step}.vtu" for step in range(steps)]
    for path in paths:
        mesh.point_data["T"] = rng.random(mesh.n_points, np.float32)
        mesh.save(path)
    return paths


def seconds(*works: Callable[[], object]) -> list[float]:
    """The best time of each, taken in turns so that a busy machine slows all alike."""
    rounds = np.empty((3, len(works)))
    for turn, number in np.ndindex(rounds.shape):
        start = time.process_time()
        works[number]()
        rounds[turn, number] = time.process_time() - start
    return rounds.min(0).tolist()


def memory_ratio(paths: list[Path]) -> float:
    """How far reading raises the resident memory, over the bytes of the values that it keeps."""
    sp.read(pv.Sphere().elevation(), field="Elevation")
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.001):
            seen.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    values = sp.read(paths).values
    seen.append(process.memory_info().rss)
    done.set()
    return (max(seen) - seen[0]) / values.nbytes


def measure(steps: int = 200, side: int = 40) -> list[tuple[str, float, str]]:
    """Each comparison, its ratio, and its target."""
    with tempfile.TemporaryDirectory() as scratch:
        paths, stored = write_steps(Path(scratch), steps, side), Path(scratch) / "all.vtkhdf"
        sp.convert(paths, stored)
        bare, ours, tenth, converted = seconds(
            lambda: [np.array(pv.read(path)["T"]) for path in paths],
            lambda: sp.read(paths),
            lambda: sp.read(paths[: steps // 10]),
            lambda: sp.read(stored),
        )
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            memory = pool.apply(memory_ratio, (paths,))
    return [
        (f"Reading {steps} .vtu steps, against a bare PyVista loop", ours / bare, "at most 1.3"),
        ("Its peak memory, against the values kept", memory, "at most 2"),
        ("Ten times the steps", ours / tenth, "about 10"),
        ("The converted file, against the .vtu steps", converted / ours, ""),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--side", type=int, default=40, help="points along each edge of the cube")
    for work, ratio, target in measure(**vars(parser.parse_args())):
        print(f"{work:60}{ratio:8.3f}  {target}")
