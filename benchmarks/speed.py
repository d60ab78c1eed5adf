"""Time and memory, as ratios measured in one run at equal thread counts. `make bench` runs this.

Each piece of work has a process of its own, so its peak memory is its own. Its time is the best of a few
repeats. Imports and the loading of data are left out of the time, and are part of the memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from plume import scattered


def best_time(work, repeats=3):
    """The least time of a few calls, and the last one's result."""
    times = []
    for _ in range(repeats):
        result, start = None, time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def series(folder, name):
    return tuple(np.load(folder / f"{name}-{part}.npy") for part in ("points", "weights", "train"))


def held_out_error(folder, mean, rebuild):
    """The weighted error on the test snapshots, relative to that of the training mean."""
    test, weights = np.load(folder / "series-test.npy"), np.load(folder / "series-weights.npy")
    return float(np.sqrt(((rebuild(test) - test) ** 2 @ weights).sum() / ((test - mean) ** 2 @ weights).sum()))


def pysensors(folder, device, accurate=False):
    import pysensors as ps

    _, weights, train = series(folder, "series")
    mean = train.mean(0)
    train -= mean
    noise = 0.01 * float(np.sqrt(np.average(np.einsum("tn,tn->n", train, train) / len(train), weights=weights)))
    options = {"optimizer": ps.optimizers.TPGR(n_sensors=20, noise=noise)} if accurate else {}
    basis = ps.basis.SVD(n_basis_modes=100 if accurate else 20, random_state=0)
    seconds, model = best_time(lambda: ps.SSPOR(basis=basis, n_sensors=20, **options).fit(train, seed=0))
    used, how = peak(), {"noise": noise} if accurate else {"method": "unregularized"}
    error = held_out_error(
        folder, mean, lambda test: mean + model.predict((test - mean)[:, model.selected_sensors], **how)
    )
    return {"seconds": seconds, "memory": used, "error": error}


def job(folder, device, name="series", kernel="auto", search="auto", criterion="variance"):
    import sensorplace as sp

    points, weights, train = series(folder, name)

    def work():
        model = sp.fit(sp.Snapshots(train, sp.Sites(points, weights=weights)), kernel=kernel, device=device)
        return model, sp.place(model, 20, criterion=criterion, search=search).indices.tolist()

    seconds, (model, chosen) = best_time(work)
    found = {"seconds": seconds, "memory": peak(), "snapshots": train.nbytes}
    if name == "series":
        found["error"] = held_out_error(
            folder, train.mean(0), lambda test: model.predict(chosen, test[:, chosen]).mean.cpu().numpy()
        )
    return found


def floor(folder, device):
    """One pass over the snapshots, to centre them, and one Gram matrix."""
    import torch

    train = torch.as_tensor(series(folder, "series")[2], device=device)
    return {"seconds": best_time(lambda: ((centred := train - train.mean(0)) @ centred.T).sum().item())[0]}


def matern(n):
    points = np.random.default_rng(0).random((n, 3))
    scaled = np.sqrt(3) * np.linalg.norm(points[:, None] - points, axis=2) / 0.2
    return (1 + scaled) * np.exp(-scaled)


def exact_information(folder, device, n, k):
    import torch

    import sensorplace as sp

    matrix = torch.as_tensor(matern(n), device=device)
    seconds, design = best_time(lambda: sp.place(sp.Model(matrix, noise=0.01), k, criterion="mi", search="greedy"), 7)
    return {"seconds": seconds, "picks": design.indices.tolist()}


def inverse(folder, device, n):
    import torch

    noisy = torch.as_tensor(matern(n) + 0.01 * np.eye(n), device=device)
    return {"seconds": best_time(lambda: torch.cholesky_inverse(torch.linalg.cholesky(noisy))[0, 0].item(), 7)[0]}


def lapack_inverse(folder, device, n):
    from scipy.linalg import lapack

    noisy = matern(n) + 0.01 * np.eye(n)
    return {"seconds": best_time(lambda: lapack.dpotri(lapack.dpotrf(noisy.T)[0], overwrite_c=True), 7)[0]}


def thesis(folder, device, n, k):
    """Algorithm 1 as it is printed: two solves for each candidate, in each round."""
    noisy, chosen = matern(n) + 0.01 * np.eye(n), []

    def variance(site, given):
        return noisy[site, site] - noisy[site, given] @ np.linalg.solve(noisy[np.ix_(given, given)], noisy[given, site])

    def work():
        for _ in range(k):
            free = [site for site in range(n) if site not in chosen]
            chosen.append(max(free, key=lambda y: variance(y, chosen) / variance(y, [x for x in free if x != y])))

    return {"seconds": best_time(work, 1)[0], "picks": chosen}


def local_information(folder, device, n):
    import gpytorch
    import torch

    import sensorplace as sp

    kernel, points = gpytorch.kernels.MaternKernel(nu=1.5), np.random.default_rng(0).random((n, 3))
    kernel.lengthscale, points, before = 0.1, torch.as_tensor(points, device=device), peak()
    seconds, _ = best_time(
        lambda: sp.place(sp.Model(kernel, points, noise=0.01), 100, criterion="mi-local", search="greedy"), 2
    )
    return {"seconds": seconds, "memory": peak() - before}


def information_search(folder, device, search, own):
    """With `own`, the criterion is a user's, which scores each set afresh: a costly gain."""
    import torch

    import sensorplace as sp

    class Own(sp.criteria.Criterion):
        submodular = True

        def score(self, model, sensors):
            return sp.score(model, sensors, criterion="mi")

    model = sp.Model(torch.as_tensor(matern(1000), device=device), noise=0.01)
    criterion = Own() if own else "mi"
    # The built-in one takes milliseconds, so a few repeats would measure the machine's moods.
    repeats = 2 if own else 20
    return {"seconds": best_time(lambda: sp.place(model, 10, criterion=criterion, search=search), repeats)[0]}


def start_up(folder, device, words):
    return {
        "seconds": best_time(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 5)[0]
    }


def peak():
    """This process's peak resident memory, in bytes."""
    (line,) = (line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return 1024 * int(line.split()[1])


def prepare(folder, source, field):
    if source:
        import sensorplace as sp

        snapshots = sp.read(source, field=field)
        points, weights, values = (
            snapshots.sites.points.numpy(),
            snapshots.sites.weights.numpy(),
            snapshots.values.float().numpy(),
        )
    else:
        (points, values), weights = scattered(102_551), np.ones(102_551)
    cut = int(0.7 * len(values))
    for part, array in ("points", points), ("weights", weights), ("train", values[:cut]), ("test", values[cut:]):
        np.save(folder / f"series-{part}.npy", array)
    for n in 100_000, 1_000_000:
        for part, array in zip(("points", "train", "weights"), (*scattered(n), np.ones(n)), strict=True):
            np.save(folder / f"{n}-{part}.npy", array)
    return f"{len(points):,} sites × {cut} snapshots"


def rows(run, size):
    """Each row: the work, what it is set against, the two measurements, and the target for the ratio of times."""
    qr, tpgr = run(pysensors), run(pysensors, accurate=True)
    default, sample = run(job), run(job, kernel="sample", search="greedy")
    yield f"Default fit and place, {size}", "PySensors' SVD and QR", default, qr, "0.7"
    yield "The same", "PySensors' TPGR on 100 modes", default, tpgr, ""
    yield "The same", "one pass and one Gram matrix", default, run(floor), ""
    yield "kernel='sample', greedy", "PySensors' SVD and QR", sample, qr, "0.3"
    yield "Fit and place by mutual information", "the same by variance", run(job, criterion="mi"), default, "2.5"
    exact = run(exact_information, n=2488, k=50)
    yield "Exact greedy MI, n = 2,488, k = 50", "torch's Cholesky inverse", exact, run(inverse, n=2488), "1.5"
    yield "The same", "LAPACK's, one triangle only", exact, run(lapack_inverse, n=2488), ""
    plain, ours = run(thesis, n=500, k=10), run(exact_information, n=500, k=10)
    same = "the same picks" if plain["picks"] == ours["picks"] else "OTHER PICKS"
    yield f"Exact greedy MI, n = 500, k = 10 ({same})", "the thesis's algorithm 1", ours, plain, "1/300"
    yield (
        "Local-kernel MI, 100,000 sites, k = 100",
        "10,000 sites",
        run(local_information, n=100_000),
        run(local_information, n=10_000),
        "12",
    )
    large = run(job, name="1000000")
    allowed = f"{large['memory'] / 1e9:.2f} GB of {2 * large['snapshots'] / 1e9 + 1:.0f} GB allowed"
    yield f"Default job, 1,000,000 × 500 ({allowed})", "100,000 × 500", large, run(job, name="100000"), "12"
    for own, label in (True, "a costly gain"), (False, "built-in MI"):
        lazy, greedy = (run(information_search, search=search, own=own) for search in ("lazy", "greedy"))
        yield f"Lazy search, {label}", "greedy search", lazy, greedy, "1" if own else ""
    torch = run(start_up, words=["-c", "import torch"])
    for flag in "--help", "--version":
        yield f"sensorplace {flag}", "import torch", run(start_up, words=["-m", "sensorplace", flag]), torch, "0.3"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", help="any series that sensorplace reads (default: a synthetic plume)")
    parser.add_argument("--field")
    parser.add_argument("--device", default="cpu", help="for sensorplace and the floors; the peers use the CPU")
    parser.add_argument("--threads", default=str(os.cpu_count()))
    parser.add_argument("--work", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.work:
        name, folder, options = json.loads(args.work)
        print(json.dumps(globals()[name](Path(folder), args.device, **options)))
        return
    # These two would hold OpenBLAS, and so the peers, to an older processor's kernels.
    settings = {
        name: value for name, value in os.environ.items() if name not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    }
    settings |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), args.threads)
    with tempfile.TemporaryDirectory() as folder:

        def run(work, **options):
            words = [
                sys.executable,
                __file__,
                "--device",
                args.device,
                "--work",
                json.dumps([work.__name__, folder, options]),
            ]
            return json.loads(subprocess.run(words, env=settings, check=True, stdout=subprocess.PIPE).stdout)

        print("| Work | Against | Seconds | Time ratio | Target | Memory ratio | Held-out error |\n" + "|---" * 7 + "|")
        for work, against, ours, theirs, target in rows(run, prepare(Path(folder), args.series, args.field)):
            ratio, both = ours["seconds"] / theirs["seconds"], ours.keys() & theirs.keys()
            cells = [
                f"{ours['seconds']:.3g} / {theirs['seconds']:.3g}",
                f"{ratio:.2f}" if ratio > 0.01 else f"1/{1 / ratio:.0f}",
                target,
                f"{ours['memory'] / theirs['memory']:.2f}" if "memory" in both else "",
                f"{ours['error']:.3f} / {theirs['error']:.3f}" if "error" in both else "",
            ]
            print(f"| {work} | {against} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
