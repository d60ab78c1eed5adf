"""A record that settles or drifts is called so, and one that only wanders is not."""

import re

import numpy as np
import pytest
from textbook import draws, matern

import sensorplace as sp
from sensorplace.studies.settling import settling_notes

POINTS = np.random.default_rng(0).random((20, 2))
NOISE = draws(matern(POINTS, POINTS, 0.3), 200)
TIMES = np.arange(200.0)[:, None]
PATTERN = 1 + POINTS[:, 0]


def notes(values, **labels):
    train, test = sp.Snapshots(values, POINTS, **labels).split(0.3)
    return settling_notes(sp.fit(train, kernel="sample"), train, test)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (NOISE + 10 * PATTERN * (TIMES < 40), "settles after a start-up.*time_range=.40.0, None"),
        (0.01 * NOISE + PATTERN * np.exp(-TIMES / 20), "nearly steady state"),
        (0.1 * NOISE + PATTERN * TIMES / 50, "drifts from start to end.*trend=1"),
        (NOISE + 2.5 * PATTERN * TIMES / 200, "drifts from start to end"),
        (NOISE + 10 * PATTERN * (TIMES >= 160), "near its end.*time_range=.None, 159.0"),
        (NOISE + 10 * PATTERN * (TIMES >= 190), "near its end.*time_range=.None, 189.0"),
    ],
)
def test_a_record_on_its_way_is_called_so(values, words):
    (note,) = notes(values)
    assert re.search(words, note) and note.kind == "warning"


def test_storms_cycles_and_pooled_runs_are_no_drift():
    assert notes(NOISE * np.where(TIMES % 50 < 3, 30, 1)) == []
    assert notes(NOISE + 30 * (TIMES == 199)) == []
    assert notes(NOISE + 30 * (TIMES % 100 >= 90)) == []
    assert notes(0.1 * NOISE + PATTERN * np.sin(TIMES / 6)) == []
    assert notes(NOISE + PATTERN * TIMES, runs=np.arange(200)) == []


def test_the_time_to_try_has_the_digits_that_tell_its_step():
    (note,) = notes(NOISE + 10 * PATTERN * (TIMES < 40), times=1e6 + TIMES[:, 0] / 100)
    assert "time_range=(1000000.4, None)" in note
