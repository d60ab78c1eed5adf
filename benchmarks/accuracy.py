"""Held-out error of the defaults, beside PySensors' two recipes.

    python benchmarks/accuracy.py [SERIES [FIELD ...]] [-k 10 20 40]

Each method learns on the first 70% of the series, and rebuilds the rest from readings whose noise is 1% of
the field's typical deviation. Errors are weighted by volume, and guessing the training mean scores 1.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pysensors

import sensorplace as sp

STREET = Path(sp.__file__).parent / "data" / "street.vtkhdf"
# The modes of PySensors' accurate recipe.
MODES = 100


class Trial:
    """One field's training snapshots, its test snapshots and their noisy readings."""

    def __init__(self, snapshots: sp.Snapshots) -> None:
        self.train, test = snapshots.split(0.3)
        self.past, self.truth = self.train.values.double().numpy(), test.values.double().numpy()
        if np.isnan(self.past).any() or np.isnan(self.truth).any():
            raise SystemExit(f"The field {snapshots.name!r} has gaps, which PySensors does not take.")
        self.weights, self.mean = snapshots.sites.weights.numpy(), self.past.mean(0)
        self.noise = 1e-4 * float(np.average(self.past.var(0), weights=self.weights))
        self.readings = self.truth + np.random.default_rng(0).normal(0, self.noise**0.5, self.truth.shape)

    def error(self, rebuilt: np.ndarray) -> float:
        """The weighted root mean square error, over that of the training mean."""
        missed, spread = (np.square(guess - self.truth).sum(0) @ self.weights for guess in (rebuilt, self.mean))
        return float(np.sqrt(missed / spread))

    def ours(self, model: sp.Model, k: int) -> float:
        """The error of the default search."""
        sensors = sp.place(model, k).indices.numpy()
        return self.error(model.predict(sensors, self.readings[:, sensors]).mean.numpy())

    def theirs(self, recipe: Callable[..., np.ndarray | None], weighted: bool, k: int) -> float:
        """A recipe's error. It knows no weights, so it is given the field times their square root."""
        scale = np.sqrt(self.weights / self.weights.mean()).clip(1e-12) if weighted else 1.0
        rebuilt = recipe((self.past - self.mean) * scale, (self.readings - self.mean) * scale, k, self.noise**0.5)
        return np.nan if rebuilt is None else self.error(self.mean + rebuilt / scale)


def qr(past: np.ndarray, readings: np.ndarray, k: int, deviation: float) -> np.ndarray | None:
    """The usual recipe: QR pivots on k modes. It needs more snapshots than sensors."""
    if k >= min(past.shape):
        return None
    found = pysensors.SSPOR(pysensors.basis.SVD(k, random_state=0), n_sensors=k).fit(past, seed=0)
    return found.predict(readings[:, found.get_selected_sensors()], method="unregularized")


def tpgr(past: np.ndarray, readings: np.ndarray, k: int, deviation: float) -> np.ndarray:
    """The accurate recipe: two-point greedy search, and a regularised reconstruction."""
    basis = pysensors.basis.SVD(min(MODES, min(past.shape) - 1), random_state=0)
    found = pysensors.SSPOR(basis, pysensors.optimizers.TPGR(k, noise=deviation), n_sensors=k).fit(past, seed=0)
    return found.predict(readings[:, found.get_selected_sensors()], noise=deviation)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table, in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("series", nargs="?", default=STREET, help="any that sensorplace reads; by default the street")
    parser.add_argument("fields", nargs="*", help="needed where the series has several")
    parser.add_argument("-k", nargs="+", type=int, default=[10, 20, 40], help="the numbers of sensors")
    options = parser.parse_args(arguments)
    print("| Field | Sensors | sensorplace | QR | QR, weighted | TPGR | TPGR, weighted | Ratio to their best |")
    print("|---" * 8 + "|")
    ratios = []
    for field in options.fields or [None]:
        trial = Trial(sp.read(options.series, field=field))
        model = sp.fit(trial.train, noise=trial.noise)
        for k in options.k:
            ours = trial.ours(model, k)
            theirs = [trial.theirs(recipe, weighted, k) for recipe in (qr, tpgr) for weighted in (False, True)]
            ratios.append(ours / np.nanmin(theirs))
            figures = ["–" if np.isnan(figure) else f"{figure:.3f}" for figure in (ours, *theirs, ratios[-1])]
            print("|", " | ".join([trial.train.name, str(k), *figures]), "|", flush=True)
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.3f}")


if __name__ == "__main__":
    main()
