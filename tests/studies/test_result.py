"""What a study's result tells its reader."""

import sensorplace as sp
from sensorplace.studies.trial import Trial


def test_intervals_that_miss_the_held_out_snapshots_get_a_note(placed):
    model, design, test = placed
    for stretch, noted in (0.01, False), (100, True):
        stretched = sp.Snapshots(model.mean + stretch * (test.values - model.mean), test.sites)
        notes = Trial(model, design, stretched).notes
        assert any("too narrow" in note for note in notes) == noted
