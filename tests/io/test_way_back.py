"""From a case to its sensors and back: the vertical, moving bodies, the probes and their readings."""

import re

import numpy as np
import pytest
import pyvista as pv
import torch
from mesh_samples import filled, square, write_case, write_foam

import sensorplace as sp
from sensorplace.core.axes import domain_axes
from sensorplace.io.tables import read_readings

PLAIN = sp.Sites([[x, y, 0.5] for x in range(3) for y in range(3)])
PLACES = [[2, 1, 0.5], [0, 1, 0.5]]
ANEMOMETERS = sp.Sites(np.tile(PLACES, (3, 1)), fields=np.repeat(["U.x", "U.y", "U.z"], 2).tolist())


def design_at(sites, indices):
    indices = torch.tensor(indices)
    empty = indices[:0]
    return sp.Design(
        sites=sites, indices=indices, gains=indices * 0.0, existing=empty, criterion="", search="", value=0
    )


def write_probes(path, rows, places=PLACES):
    path.parent.mkdir(parents=True, exist_ok=True)
    head = [f"# Probe {number} ({x:g} {y:g} {z:g})" for number, (x, y, z) in enumerate(places)]
    path.write_text("\n".join([*head, "# Time", *rows, ""]))
    return path


@pytest.mark.parametrize(
    ("gravity", "up", "inside"), [("-9.81 0 0", "x", 1), ("9.81 0.5 0", "-x", 0), ("0 0 0", None, 1)]
)
def test_heights_are_against_gravity(tmp_path, gravity, up, inside):
    write_foam(write_case(tmp_path, {1: 0}) / "constant/g", "uniformDimensionedVectorField", f"value ({gravity});")
    sites = sp.read(tmp_path).sites
    assert sites.source.up == up == sp.describe(tmp_path).up
    assert int(sp.regions.heights(sites, 1, 2).sum()) == inside
    assert sp.regions.heights(sp.read(tmp_path, up="Y").sites, 0, 1).all()


def test_an_axisymmetric_wedge_has_two_axes():
    wedge = pv.ImageData(dimensions=(4, 4, 2), origin=(0, 1, -0.5)).cast_to_structured_grid()
    wedge.points[:, 2] *= 0.08 * wedge.points[:, 1]
    assert domain_axes(sp.read(filled(wedge)).sites) == [0, 1]
    assert domain_axes(sp.read(filled(pv.ImageData(dimensions=(4, 4, 3)))).sites) == [0, 1, 2]


@pytest.mark.filterwarnings("ignore::sensorplace.SensorPlaceWarning")
@pytest.mark.parametrize("association", ["cell", "point"])
def test_every_place_that_a_body_covers_is_swept_though_it_is_filled_in(association):
    mesh = filled(pv.ImageData(dimensions=(9, 5, 1)).cast_to_unstructured_grid(), 0, association)
    x, y, _ = mesh.cell_centers().points.T
    steps = [mesh, *(mesh.extract_cells((np.abs(x - at) > 1) | (np.abs(y - 2) > 1)) for at in (2, 3))]
    sites = sp.read(steps, field="T").sites
    x, y, _ = sites.points.T
    assert sp.regions.swept(sites).equal((x > 1) & (x < 4) & (y > 1) & (y < 3))
    assert not sp.regions.swept(sp.read([filled(square(5)), filled(square(7))]).sites).any()


@pytest.mark.parametrize(
    ("files", "name"),
    [
        ({"controlDict": "functions { probes { type probes; } }"}, "sensors"),
        ({"controlDict": "functions { #includeFunc probes\n sensors{} }", "probes": "fields (p);"}, "sensors2"),
        ({"controlDict": 'functions { #include "more" }', "more": "probes\n{ type probes; }"}, "sensors"),
        ({"controlDict": "functions { // probes { }\n mine { type probes; } }"}, "probes"),
    ],
)
def test_the_probes_take_a_name_that_the_case_has_not(tmp_path, recwarn, files, name):
    case = write_case(tmp_path / "case", {1: 0})
    for file, body in files.items():
        write_foam(case / "system" / file, "dictionary", body)
    sp.write(design_at(sp.read(case).sites, [0]), tmp_path / "probes")
    text = (tmp_path / "probes").read_text()
    assert re.findall(r"(?m)^(\w+)\n\{", text) == [name] and f"system/{name}" in text
    ours = [warning for warning in recwarn if warning.category is sp.SensorPlaceWarning]
    assert len(ours) == (name != "probes")
    # Once included, they keep their name.
    (case / "system" / name).write_text(text)
    write_foam(case / "system/functions", "dictionary", f"#includeFunc {name}")
    assert sp.read(case).sites.source.probes_name == name


def test_each_region_gets_its_own_probes(tmp_path):
    write_case(tmp_path / "case", {1: 0}, region="air")
    write_case(tmp_path / "case", {1: 0}, 2, left=3, region="brick")
    sp.write(design_at(sp.read(tmp_path / "case").sites, [3, 2, 4]), tmp_path / "probes")
    found = re.findall(r"region +(\w+)|// (S\d)", (tmp_path / "probes").read_text())
    assert ["".join(words) for words in found] == ["brick", "S1", "S3", "air", "S2"]


def test_an_anemometer_is_one_probe_and_its_readings_go_by_either_numbering(tmp_path):
    rows = [0, 2, 4, 1, 3, 5]
    sp.write(design_at(ANEMOMETERS, rows), tmp_path / "probes")
    assert re.findall(r"// (S\d)", (tmp_path / "probes").read_text()) == ["S1", "S2"]
    for text in (
        "S1:U.x,S1:U.y,S1:U.z,S2:U.x,S2:U.y,S2:U.z\n1,2,3,4,5,6\n",
        "S1,S2,S3,S4,S5,S6\n1,2,3,4,5,6\n",
        "sensor,U.x,U.y,U.z\nS1,1,2,3\nS2,4,5,6\n",
    ):
        (tmp_path / "read.csv").write_text(text)
        assert read_readings(tmp_path / "read.csv", ANEMOMETERS, rows)[0].tolist() == [[1, 2, 3, 4, 5, 6]]


def test_a_vector_is_written_whole_beside_its_components(tmp_path):
    sp.write(sp.Snapshots(np.arange(6.0), ANEMOMETERS), tmp_path / "a.vtu")
    written = pv.read(tmp_path / "a.vtu")
    assert np.array_equal(written["U"], np.column_stack([written[f"U.{axis}"] for axis in "xyz"]))
    assert sorted(written["U"].tolist()) == [[0, 2, 4], [1, 3, 5]]


@pytest.mark.parametrize("source", ["", "postProcessing", "postProcessing/sensors"])
def test_a_case_gives_its_probes_through_restarts(tmp_path, source):
    home = tmp_path / "postProcessing"
    write_probes(home / "sensors/0/T", ["1 1 10", "2 2 20", "3 9 90"])
    write_probes(home / "sensors/2/T", ["2.5 3 30", "3.5 4 40", "10 5 50"])
    write_probes(home / "sensors/0/p", ["1 0 0"])
    write_probes(home / "probes/0/T", ["1 7 7"], [[2, 1, 0.5], [1, 1, 0.5]])
    values, times = read_readings(tmp_path / source, PLAIN, [1, 7], expected="T", time_range=(2, None), stride=2)
    assert (values.tolist(), times.tolist()) == ([[20, 2], [40, 4]], [2, 3.5])
    with pytest.raises(sp.SensorPlaceError, match="no probes of 'k', only of T, p"):
        read_readings(tmp_path / source, PLAIN, [1, 7], expected="k")


def test_readings_come_together_from_regions_and_fields(tmp_path):
    sites = sp.Sites(PLACES, fields=["T", "U.y"])
    write_probes(tmp_path / "a/air/0/U", ["1 (1 2 3)"], PLACES[1:])
    write_probes(tmp_path / "b/brick/0/T", ["1 300"], PLACES[:1])
    assert read_readings(tmp_path, sites, [0, 1])[0].tolist() == [[300, 2]]


@pytest.mark.parametrize(
    "places", [[[0, 0, 0.5], [2, 2, 0.5]], [[2, 1, 0.5], [1, 1, 0.5]], [[200, 1, 0.5], [-90, 1, 0.5]]]
)
def test_probes_at_other_places_are_refused(tmp_path, places):
    with pytest.raises(sp.SensorPlaceError, match="other places"):
        read_readings(write_probes(tmp_path / "T", ["1 1 2"], places), PLAIN, [7, 1])


def test_probes_on_a_map_are_known_by_their_six_digits(tmp_path):
    sites = sp.Sites(PLAIN.points + torch.tensor([5_400_003.0, 0, 0]))
    path = write_probes(tmp_path / "T", ["1 1 2"], sites.points[[7, 1]].tolist())
    assert read_readings(path, sites, [7, 1])[0].tolist() == [[1, 2]]


@pytest.mark.filterwarnings("ignore::sensorplace.SensorPlaceWarning")
def test_a_place_that_a_body_hid_is_not_among_the_surest():
    mesh = pv.ImageData(dimensions=(13, 9, 1)).cast_to_unstructured_grid()
    x, y, _ = mesh.cell_centers().points.T
    body = (np.abs(x - 6) < 3) & (np.abs(y - 4) < 3)
    steps = []
    for step, weights in enumerate(np.random.default_rng(0).normal(size=(30, 3))):
        # The flow is calm until the body arrives.
        mesh["p"] = weights @ [np.cos(x / 4), np.sin(y / 3), np.cos((x + y) / 5)] * (1 if step > 7 else 0.01)
        steps.append(mesh.extract_cells(~body) if step > 7 else mesh.copy())
    snapshots = sp.read(steps, field="p")
    hidden = snapshots.values.isnan().any(0)
    variance = sp.fit(snapshots).prior_variance
    assert variance[hidden].min() > variance[~hidden].quantile(0.1)


def test_a_cases_tables_are_upright_too(tmp_path):
    write_foam(tmp_path / "constant/g", "uniformDimensionedVectorField", "value (0 -9.81 0);")
    path = write_probes(tmp_path / "postProcessing/probes/0/T", ["1 1 2"])
    assert sp.read(path).sites.source.up == sp.describe(path).up == "y"
    assert sp.read(path, up="x").sites.source.up == sp.describe(path, up="x").up == "x"


def test_the_later_of_two_gravities_counts(tmp_path):
    body = "value (0 0 -9.81);\nvalue (0 -9.81 0);"
    write_foam(write_case(tmp_path, {1: 0}) / "constant/g", "uniformDimensionedVectorField", body)
    assert sp.read(tmp_path).sites.source.up == "y"


@pytest.mark.parametrize(
    "line", ['#include "../constant/more"', '#include "<constant>/more"', '#sinclude "$FOAM_CASE/constant/more"']
)
def test_a_function_that_is_included_from_elsewhere_keeps_its_name(tmp_path, line):
    write_foam(write_case(tmp_path, {1: 0}) / "system/controlDict", "dictionary", f"functions {{ {line} }}")
    (tmp_path / "constant/more").write_text('probes { type probes; }\n#include "more"')
    assert sp.read(tmp_path).sites.source.probes_name == "sensors"


@pytest.mark.parametrize("other", ["T_1", "T_e"])
def test_another_field_is_not_taken_for_a_second_run(tmp_path, other):
    write_probes(tmp_path / "sensors/0/T", ["1 1 2"])
    write_probes(tmp_path / "sensors/0" / other, ["1 5 6"])
    assert read_readings(tmp_path, PLAIN, [7, 1], expected="T")[0].tolist() == [[1, 2]]


@pytest.mark.parametrize(("other", "words"), [("sensors/0.bak", "no time"), ("spare/0", "other readings")])
def test_probes_that_are_left_out_are_named(tmp_path, other, words):
    write_probes(tmp_path / "sensors/0/T", ["1 1 2"])
    write_probes(tmp_path / other / "T", ["1 5 6"])
    with pytest.warns(sp.SensorPlaceWarning, match=words):
        assert read_readings(tmp_path, PLAIN, [7, 1], expected="T")[0].tolist() == [[1, 2]]


def test_the_probes_of_two_cases_are_refused(tmp_path):
    for case in "ab":
        write_probes(tmp_path / case / "postProcessing/sensors/0/T", ["1 1 2"])
    with pytest.raises(sp.SensorPlaceError, match="two cases"):
        read_readings(tmp_path, PLAIN, [7, 1], expected="T")


def test_lines_that_give_way_to_later_ones_are_counted(tmp_path):
    with pytest.warns(sp.SensorPlaceWarning, match="1 earlier line"):
        assert read_readings(write_probes(tmp_path / "T", ["9 1 1", "9 2 2"]), PLAIN, [7, 1])[0].tolist() == [[2, 2]]


def test_each_gauge_of_an_anemometer_gets_its_own_component(tmp_path):
    path = write_probes(tmp_path / "U", ["1 (1 2 3) (4 5 6)"])
    assert read_readings(path, ANEMOMETERS, [0, 2, 4], component="y")[0].tolist() == [[1, 2, 3]]
    with pytest.raises(sp.SensorPlaceError, match="holds a scalar"):
        read_readings(write_probes(path, ["1 1 4"]), ANEMOMETERS, [0, 2, 4])


def test_a_rebuilt_case_as_a_table_has_its_unit_after_the_columns_of_the_first_release(tmp_path):
    case = write_case(tmp_path / "case", {1: 0, 2: 3, 3: 1})
    for path in case.glob("*/T"):
        path.write_text(path.read_text().replace("0 0 0 0 0 0 0", "0 0 0 1 0 0 0"))
    sp.write(sp.reconstruct(sp.fit(sp.read(case), kernel="sample"), [0], [[3.0]]), tmp_path / "estimate.csv")
    heading, *rows = (tmp_path / "estimate.csv").read_text().splitlines()
    assert heading == "time,estimate,deviation,x,y,z,lower,upper,unit"
    assert [row.rpartition(",")[2] for row in rows] == ["K"] * 3
