"""The whole command on snapshots larger than its memory limit, and on one, two and three processes.

python benchmarks/scale.py [--side 80] [--steps 1400] [--memory 1.2GB]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyvista as pv
from plume import SIZE, plume

import sensorplace as sp

# The command, and then each process's own peak memory.
MEASURED = """
import os, pathlib, sys
from sensorplace.cli import main
from sensorplace.core.support.memory import peak
status = main(sys.argv[1:])
pathlib.Path(f"peak-{os.environ.get('RANK', 0)}").write_text(str(peak()))
sys.exit(status)
"""


def run(folder, label, processes, *options):
    (folder / "measured.py").write_text(MEASURED)
    for old in folder.glob("peak-*"):
        old.unlink()
    launcher = ["-m", "torch.distributed.run", "--master-addr", "127.0.0.1", "--nproc-per-node", str(processes)]
    words = [sys.executable, *(launcher if processes > 1 else []), "measured.py", "place", "plume.vtkhdf", "-k", "20"]
    start = time.perf_counter()
    done = subprocess.run([*words, *options], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, summary = time.perf_counter() - start, json.loads((folder / "out/summary.json").read_text())
    peaks = ", ".join(f"{int(path.read_text()) / 1e9:.2f}" for path in sorted(folder.glob("peak-*")))
    return f"| {label} | {seconds:.0f} | {peaks} | {summary['relative_error']:.4f} |", summary["indices"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=80, help="points along each side of the mesh of hexahedra")
    parser.add_argument("--steps", type=int, default=1400)
    parser.add_argument("--memory", default="1.2GB")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, mesh = Path(name), pv.ImageData(dimensions=[args.side] * 3, spacing=SIZE / (args.side - 1))
        sites = sp.read_sites(mesh.to_hexahedra())
        sp.write(sp.Snapshots(plume(sites.points.numpy(), args.steps), sites), folder / "plume.vtkhdf")
        print(f"{len(sites):,} sites × {args.steps:,} snapshots: {4 * len(sites) * args.steps / 1e9:.2f} GB\n")
        print("| Run | Seconds | Peak GB of each process | Held-out error | Same picks |\n|---|---|---|---|---|")
        lean, first = ("--no-report", "--no-model"), None
        runs = [("In memory", 1, *lean), (f"--memory {args.memory}", 1, "--no-report", "--memory", args.memory)]
        for label, *rest in [*runs, ("2 processes", 2, *lean), ("3 processes", 3, *lean)]:
            row, picks = run(folder, label, *rest)
            first = first or picks
            print(row, "yes |" if picks == first else "NO |", flush=True)


if __name__ == "__main__":
    main()
