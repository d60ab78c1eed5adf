"""Small meshes whose field, T = offset + 1 + x + 2y, says whether each value reached the right site."""

import gzip

import numpy as np
import pytest
import pyvista as pv


def plane(points, offset=0.0):
    return offset + 1 + points[:, 0] + 2 * points[:, 1]


def filled(mesh, offset=0.0, association="point"):
    mesh = mesh.copy()
    mesh.clear_data()
    points = mesh.points if association == "point" else mesh.cell_centers().points
    getattr(mesh, f"{association}_data")["T"] = plane(np.asarray(points, float), offset)
    return mesh


def square(side=5, left=0.0, width=1.0):
    """Quads over [left, left + width] × [0, 1]."""
    axes = left + width * np.linspace(0, 1, side), np.linspace(0, 1, side), [0.0]
    return pv.StructuredGrid(*np.meshgrid(*axes, indexing="ij")).cast_to_unstructured_grid()


def polyhedra():
    """Two unit cubes side by side, each given by its faces."""
    boxes = pv.ImageData(dimensions=(3, 2, 2)).to_hexahedra()
    stream = []
    for cell in boxes.cell:
        faces = [number for face in cell.faces for number in (4, *face.point_ids)]
        stream += [len(faces) + 1, 6, *faces]
    return pv.UnstructuredGrid(stream, [pv.CellType.POLYHEDRON] * 2, np.asarray(boxes.points, float))


def check(snapshots, offsets, size=None, sites=None):
    points = snapshots.sites.points.numpy()
    assert snapshots.values.numpy() == pytest.approx(np.add.outer(offsets, plane(points)), abs=1e-5)
    assert size is None or float(snapshots.sites.weights.sum()) == pytest.approx(size)
    assert sites is None or len(points) == sites


def write_pvd(path, entries):
    rows = [f'<DataSet timestep="{time}" part="{part}" file="{name}"/>' for time, part, name in entries]
    path.write_text(f'<VTKFile type="Collection"><Collection>{"".join(rows)}</Collection></VTKFile>', "utf-8-sig")
    return path


def write_foam(path, kind, body, packed=False):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = f"FoamFile\n{{\nversion 2.0;\nformat ascii;\nclass {kind};\nobject {path.name};\n}}\n{body}\n".encode()
    path.with_name(path.name + ".gz" * packed).write_bytes(gzip.compress(text) if packed else text)


def write_case(folder, offsets, cells=3, left=0.0, region="", packed=False):
    """An OpenFOAM row of unit cubes along x, with T at each time in `offsets`. T is 7 on the patch `ends`."""

    def listed(items):
        return f"{len(items)}\n(\n" + "\n".join(map(str, items)) + "\n)"

    def face(*corners):
        return f"4({' '.join(map(str, corners))})"

    ring = (0, 0), (1, 0), (1, 1), (0, 1)
    points = [f"({left + x!r} {y} {z})" for x in range(cells + 1) for y, z in ring]
    faces = [face(*range(4 * x, 4 * x + 4)) for x in range(1, cells)]
    faces += [face(3, 2, 1, 0), face(*range(4 * cells, 4 * cells + 4))]
    faces += [
        face(4 * x + i, 4 * x + (i + 1) % 4, 4 * x + 4 + (i + 1) % 4, 4 * x + 4 + i)
        for x in range(cells)
        for i in range(4)
    ]
    owners = [*range(cells - 1), 0, cells - 1, *(x for x in range(cells) for _ in range(4))]
    patches = [
        f"ends {{ type patch; nFaces 2; startFace {cells - 1}; }}",
        f"walls {{ type wall; nFaces {4 * cells}; startFace {cells + 1}; }}",
    ]
    for name, kind, items in (
        ("points", "vectorField", points),
        ("faces", "faceList", faces),
        ("owner", "labelList", owners),
        ("neighbour", "labelList", [*range(1, cells)]),
        ("boundary", "polyBoundaryMesh", patches),
    ):
        write_foam(folder / "constant" / region / "polyMesh" / name, kind, listed(items), packed)
    for time, offset in offsets.items():
        values = (
            "uniform 3"
            if offset is None
            else f"nonuniform List<scalar> {listed([offset + 2.5 + left + x for x in range(cells)])}"
        )
        edges = "ends { type fixedValue; value uniform 7; } walls { type zeroGradient; }"
        body = f"dimensions [0 0 0 0 0 0 0];\ninternalField {values};\nboundaryField {{ {edges} }}"
        write_foam(folder / str(time) / region / "T", "volScalarField", body, packed)
    return folder
