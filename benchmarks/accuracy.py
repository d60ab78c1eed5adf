"""Held-out error of the defaults, beside PySensors' two recipes and, where installed, hydrosensenet and PySHRED.

    python benchmarks/accuracy.py [SERIES [FIELD ...]] [-k 10 20 40] [--speed] [--no-shred]

SERIES is anything that sensorplace reads, or a folder of .npz files that hold `points` (n, d), `values` (t, n)
and perhaps `weights` (n,). Each method learns on the first 70% of a series, and rebuilds the rest from readings
whose noise is 1% of the field's typical deviation. Those that use the past also get the last 30 training readings.
Errors are weighted by volume, and guessing the training mean scores 1.
"""

import argparse
import contextlib
import importlib.util
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pysensors
import torch

import sensorplace as sp

STREET = Path(sp.__file__).parent / "data" / "street.vtkhdf"
# The modes of PySensors' accurate recipe.
MODES = 100
# The training steps whose readings a method may have as its past, and those that PySHRED looks back on.
LEAD = 30
SHRED_LAGS = 20
# By its defaults PySHRED stops on the first plateau of a short record, where it has learned only the mean.
SHRED_TRAINING = {"num_epochs": 1000, "patience": 100, "batch_size": 16}
COLUMNS = ["Estimator", "Kriging", "QR", "TPGR", "hydrosensenet", "PySHRED", "Ratio to their best"]


class Trial:
    """One field's training snapshots, its test snapshots and their noisy readings."""

    def __init__(self, snapshots: sp.Snapshots) -> None:
        self.train, test = snapshots.split(0.3)
        self.past = self.train.values.double().numpy()
        self.truth = test.values.double().numpy()
        self.weights = snapshots.sites.weights.numpy()
        self.mean = self.past.mean(0)
        self.noise = 1e-4 * float(np.average(self.past.var(0), weights=self.weights))
        self.readings = self.truth + np.random.default_rng(0).normal(0, self.noise**0.5, self.truth.shape)

    def error(self, rebuilt: np.ndarray) -> float:
        """The weighted root mean square error of the last rows, over that of the training mean."""
        missed = np.square(rebuilt[-len(self.truth) :] - self.truth).sum(0) @ self.weights
        spread = np.square(self.mean - self.truth).sum(0) @ self.weights
        return float(np.sqrt(missed / spread))

    def with_a_past(self, sensors: np.ndarray) -> np.ndarray:
        """The sensors' readings, after those of the last training steps."""
        lead = self.past[-LEAD:, sensors]
        lead = lead + np.random.default_rng(1).normal(0, self.noise**0.5, lead.shape)
        return np.r_[lead, self.readings[:, sensors]]

    def ours(self, result: sp.Result) -> list[float]:
        """The errors of a study's estimator, and of plain kriging."""
        sensors = result.design.sensors.numpy()
        estimate = result.estimator.predict(self.with_a_past(sensors))
        kriged = result.model.predict(sensors, self.readings[:, sensors])
        return [self.error(estimate.mean.numpy()), self.error(kriged.mean.numpy())]

    def theirs(self, recipe: Callable[..., np.ndarray | None], k: int) -> float:
        """A linear recipe's lesser error: on the field as it is, or times the square root of the weights."""
        errors = []
        for scale in 1.0, np.sqrt(self.weights / self.weights.mean()).clip(1e-12):
            rebuilt = recipe((self.past - self.mean) * scale, (self.readings - self.mean) * scale, k, self.noise**0.5)
            errors.append(np.nan if rebuilt is None else self.error(self.mean + rebuilt / scale))
        return min(errors)

    def shred(self, sensors: np.ndarray) -> float:
        """PySHRED's error at our sensors, with its default network, stopped early on the last 15% of the training."""
        import pyshred

        torch.manual_seed(0)
        manager = pyshred.DataManager(min(SHRED_LAGS, len(self.past) // 4), train_size=0.85, val_size=0.15, test_size=0)
        manager.add_data(self.past, "field", stationary=[(int(site),) for site in sensors], compress=False)
        train, validation, _ = manager.prepare()
        network = pyshred.SHRED(sequence_model="LSTM", decoder_model="MLP")
        with contextlib.redirect_stdout(None):
            network.fit(train, validation, verbose=False, **SHRED_TRAINING)
        engine = pyshred.SHREDEngine(manager, network)
        return self.error(engine.decode(engine.sensor_to_latent(self.with_a_past(sensors)))["field"])


def fitted_qr(past: np.ndarray, k: int) -> pysensors.SSPOR:
    return pysensors.SSPOR(pysensors.basis.SVD(k, random_state=0), n_sensors=k).fit(past, seed=0)


def qr(past: np.ndarray, readings: np.ndarray, k: int, deviation: float) -> np.ndarray | None:
    """The usual recipe: QR pivots on k modes. It needs more snapshots than sensors."""
    if k >= min(past.shape):
        return None
    found = fitted_qr(past, k)
    return found.predict(readings[:, found.get_selected_sensors()], method="unregularized")


def tpgr(past: np.ndarray, readings: np.ndarray, k: int, deviation: float) -> np.ndarray:
    """The accurate recipe: two-point greedy search, and a regularised reconstruction."""
    basis = pysensors.basis.SVD(min(MODES, min(past.shape) - 1), random_state=0)
    found = pysensors.SSPOR(basis, pysensors.optimizers.TPGR(k, noise=deviation), n_sensors=k).fit(past, seed=0)
    return found.predict(readings[:, found.get_selected_sensors()], noise=deviation)


def regression(past: np.ndarray, readings: np.ndarray, k: int, deviation: float) -> np.ndarray | None:
    """The recipe of hydrosensenet: QR pivots on the snapshots, and the field regressed on them."""
    if importlib.util.find_spec("hydrosensenet") is None:
        return None
    from hydrosensenet import sensor_placement_qr

    sensors = sensor_placement_qr(past, k)
    slopes, *_ = np.linalg.lstsq(past[:, sensors], past)
    return readings[:, sensors] @ slopes


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def speed(trial: Trial, model: sp.Model, sensors: np.ndarray) -> str:
    """The time to fit the estimator, and to rebuild one new snapshot, over that of PySensors' SVD and QR."""
    values = trial.train.values.numpy()
    anomalies = values - values.mean(0)
    theirs = seconds(lambda: fitted_qr(anomalies, len(sensors)), 3)
    fitting = seconds(lambda: sp.fit_estimator(model, sensors, trial.train), 3)
    stream = sp.fit_estimator(model, sensors, trial.train).stream()
    stream.update(trial.past[-LEAD:, sensors])
    rows = iter(trial.readings[:, sensors])
    step = seconds(lambda: stream.update(next(rows)), min(len(trial.readings), 25))
    return (
        f"{trial.train.name}, {len(sensors)} sensors: PySensors' SVD and QR take {theirs:.2f} s. The estimator's fit "
        f"takes {fitting / theirs:.2f} of that (the aim is 1), and one new snapshot {step / theirs:.4f} (0.01)."
    )


def series(source: Path, fields: Sequence[str]) -> Iterator[sp.Snapshots]:
    """Each .npz file of a folder, or else each field of one series."""
    files = sorted(source.glob("*.npz"))
    for path in files:
        if not fields or path.stem in fields:
            with np.load(path) as file:
                sites = sp.Sites(file["points"], weights=file.get("weights"))
                yield sp.Snapshots(file["values"].astype(float), sites, name=path.stem)
    if not files:
        for field in fields or [None]:
            yield sp.read(source, field=field)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table, in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("series", nargs="?", type=Path, default=STREET, help="by default the street")
    parser.add_argument("fields", nargs="*", help="needed where the series has several; in a folder, the files' stems")
    parser.add_argument("-k", nargs="+", type=int, default=[10, 20, 40], help="the numbers of sensors")
    parser.add_argument("--speed", action="store_true", help="also time the estimator against PySensors")
    parser.add_argument("--no-shred", action="store_true", help="leave PySHRED out")
    options = parser.parse_args(arguments)
    has_shred = not options.no_shred and importlib.util.find_spec("pyshred") is not None

    print("| Field | Sensors |", " | ".join(COLUMNS), "|")
    print("|---" * (2 + len(COLUMNS)) + "|")
    ratios = []
    remarks = []
    for snapshots in series(options.series, options.fields):
        if snapshots.values.isnan().any():
            remarks.append(f"{snapshots.name} is left out: it has gaps, which PySensors does not take.")
            continue
        trial = Trial(snapshots)
        for k in options.k:
            result = sp.study(trial.train, k, holdout=0, noise=trial.noise)
            sensors = result.design.sensors.numpy()
            ours = trial.ours(result)
            theirs = [trial.theirs(recipe, k) for recipe in (qr, tpgr, regression)]
            theirs.append(trial.shred(sensors) if has_shred else np.nan)
            ratios.append(ours[0] / np.nanmin(theirs))
            figures = ["–" if np.isnan(figure) else f"{figure:.3f}" for figure in (*ours, *theirs, ratios[-1])]
            print("|", " | ".join([trial.train.name, str(k), *figures]), "|", flush=True)
            if options.speed:
                remarks.append(speed(trial, result.model, sensors))
    if ratios:
        print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.3f}")
    print(*remarks, sep="\n")


if __name__ == "__main__":
    main()
