"""A run's result, for programs as summary.json and for people as a few sentences."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from sensorplace import __version__
from sensorplace.outcome import Outcome

_UNITS = {"mi": " nats", "mi-local": " nats", "entropy": " nats", "predictive-entropy": " nats"}
_MEASURES = {"variance": "mean kriging variance", "mi": "mutual information", "mi-local": "mutual information"}


def summarise(outcome: Outcome) -> dict[str, Any]:
    """Every key is always there. What does not apply, or is infinite, is null."""
    design, evaluation, sites = outcome.design, outcome.evaluation, outcome.model.sites
    summary = {
        "version": __version__,
        "command": outcome.command,
        "field": outcome.model.name,
        "sites": sites._shard.count,
        "criterion": design.criterion,
        "search": design.search,
        "indices": design.indices,
        "ids": sites._shard.take(sites.ids, design.indices),
        "points": design.points,
        "gains": design.gains,
        "existing": design.existing,
        "value": design.value,
        "bound": design.bound,
        "cost": design.cost,
        "test_snapshots": 0 if outcome.test is None else len(outcome.test),
        **{name: getattr(evaluation, name, None) for name in ("rmse", "relative_error", "coverage")},
        "error_curve": outcome.errors,
        "baselines": {entry.layout: entry.relative_error for entry in outcome.rivals},
        "model_details": outcome.model.details,
        "search_details": dict(design.details),
        "notes": list(outcome.all_notes),
    }
    return _plain(summary)


def in_words(outcome: Outcome, folder: Path, written: list[str]) -> str:
    design, evaluation = outcome.design, outcome.evaluation
    beside = f", beside {len(design.existing)} existing," if len(design.existing) else ""
    cost = f", at a cost of {design.cost:,.6g}" if design.cost else ""
    count = f"{len(design)} sensor{'' if len(design) == 1 else 's'}"
    lines = [f"Placed {count} for {outcome.model.name}{beside} among {outcome.model.sites._shard.count:,} sites{cost}."]
    if evaluation is None or outcome.test is None:
        lines.append(outcome.why_untested)
    else:
        rivals = "".join(f", {entry.layout} sensors {entry.relative_error:.3f}" for entry in outcome.rivals)
        lines.append(
            f"They rebuild {len(outcome.test):,} held-out snapshots with a relative error of "
            f"{evaluation.relative_error:.3f} (guessing the mean scores 1{rivals})."
        )
        lines.append(f"The 95% intervals cover {evaluation.coverage:.1%} of the held-out values.")
    unit, measure = _UNITS.get(design.criterion, ""), _MEASURES.get(design.criterion, f"{design.criterion} score")
    proof = "" if design.bound is None else f" No design of this size can do better than {design.bound:.4g}{unit}."
    lines.append(f"The {measure} is {design.value:.4g}{unit}, by {design.search} search.{proof}")
    lines += [f"\n{table}" for table in (outcome.tradeoff, outcome.shrinkage) if table]
    lines += [
        "",
        "Notes:",
        *(f"  - {note}" for note in outcome.all_notes),
        "",
        f"Wrote {folder}/: {', '.join(written)}.",
    ]
    report = f"Open {folder / 'report.html'} in a browser, or run" if "report.html" in written else "To see it, run"
    return "\n".join([*lines, f"{report}: paraview --script {folder / 'view.py'}"])


def _plain(value: Any) -> Any:
    if isinstance(value, Tensor | np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
