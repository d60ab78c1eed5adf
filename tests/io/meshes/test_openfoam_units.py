"""A field's unit, from its dimensions."""

import pytest
from mesh_samples import write_case

import sensorplace as sp


def case_in(folder, exponents, offset=0):
    path = write_case(folder, {1: offset}) / "1/T"
    path.write_text(path.read_text().replace("0 0 0 0 0 0 0", exponents))
    return folder


@pytest.mark.parametrize(
    ("exponents", "unit"),
    [
        ("0 0 0 1 0 0 0", "K"),
        ("0 1 -1 0 0", "m/s"),
        ("0 2 -2 0 0 0 0", "m²/s²"),
        ("1 -1 -2 0 0 0 0", "Pa"),
        ("1 -1 -1 0 0 0 0", "kg/(m s)"),
        ("0 0 -1 0 0 0 0", "1/s"),
        ("0 0.5 0 0 0 0 0", "m^0.5"),
        ("0 0 0 0 0 0 0", ""),
        ("temperature", ""),
    ],
)
def test_the_unit_is_read_described_and_stored(tmp_path, exponents, unit):
    case = case_in(tmp_path / "case", exponents)
    snapshots = sp.read(case)
    assert snapshots.sites.source.units.get("T", "") == unit
    assert sp.describe(case).fields[0].unit == unit
    sp.write(snapshots, tmp_path / "run.vtkhdf")
    assert sp.read(tmp_path / "run.vtkhdf").sites.source.units == snapshots.sites.source.units


def test_runs_in_different_units_get_a_warning(tmp_path):
    cases = [case_in(tmp_path / "a", "0 2 -2 0 0"), case_in(tmp_path / "b", "1 -1 -2 0 0", 5)]
    with pytest.warns(UserWarning, match="different units, Pa and m²/s²"):
        assert not sp.read(cases).sites.source.units
