"""Our HDF5 files, written to a disk that fills, and by several processes."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import specimens
import torch

import sensorplace as sp
from sensorplace.io.store import values as packing
from sensorplace.io.store.hdf import Disk
from sensorplace.io.store.notes import without_folders_of
from sensorplace.io.together import staged_together

resource = pytest.importorskip("resource")
ENVIRONMENT = os.environ | {"PYTHONPATH": str(specimens.DATA.parent), "OMP_NUM_THREADS": "1"}


@contextmanager
def room_for(size):
    """Within the block no file can grow past that many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


WRITERS = {
    "model.h5": lambda path: sp.save(specimens.model("auto-mesh"), path),
    "series.vtkhdf": lambda path: sp.write(specimens.two_fields(), path),
    "case.vtkhdf": lambda path: sp.convert(specimens.DATA / "case", path, field="T", time_range=(0.5, 1)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_disk_that_fills_at_any_point_gives_a_message_and_keeps_the_old_file(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    old = path.read_bytes()
    for size in np.linspace(0, len(old) - 1, 12, dtype=int).tolist():
        with pytest.raises(sp.SensorPlaceError, match="Make room"), room_for(size):
            WRITERS[name](path)
        assert list(tmp_path.iterdir()) == [path]
        assert path.read_bytes() == old


def test_what_could_not_be_written_still_reads_back(tmp_path):
    with Disk(tmp_path / "file") as disk, room_for(4):
        for start, data in (0, b"abc"), (3, b"defg"), (1, b"XY"):
            disk.seek(start)
            disk.write(data)
        disk.seek(0)
        found = bytearray(b"?" * 9)
        disk.readinto(found)
    assert found == b"aXYdefg\0\0"
    with pytest.raises(OSError, match="too large"):
        disk.check()


def one_of_three(folder, rank):
    torch.distributed.init_process_group("gloo", init_method=f"file://{folder}/meeting", rank=rank, world_size=3)
    # Some of these blocks lie within one process's slice, and some across two.
    packing.spans = lambda n, *_: [slice(start, min(start + 16, n)) for start in range(0, n, 16)]
    snapshots = sp.read_slice(folder / "series.vtkhdf", streamed=True)
    for name, model in fitted(snapshots).items():
        with staged_together(folder, model.sites) as scratch:
            sp.save(model, scratch / f"{name}-3.h5")
        assert len(sp.load(folder / f"{name}-3.h5").sites) == snapshots.sites.count
    for target in folder / "series.vtkhdf/out", folder:
        try:
            with room_for(20_000), staged_together(target, model.sites) as scratch:
                sp.save(model, scratch / "auto-3.h5")
        except sp.SensorPlaceError as error:
            print(error, flush=True)
    torch.distributed.destroy_process_group()


def fitted(snapshots):
    transformed = sp.Transform.learn(snapshots, log="A", trend=2).apply(snapshots)
    return {"auto": sp.fit(snapshots), "transformed": sp.fit(transformed, kernel="sample")}


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]} if isinstance(item, h5py.Dataset) else {}))
    return found


def test_three_processes_write_the_file_that_one_does(tmp_path):
    random = np.random.default_rng(0)
    points = random.random((35, 2)).repeat(2, axis=0)
    sites = sp.Sites(points, fields=["A", "B"] * 35, names=np.arange(70) // 2, data={"x": points[:, 0]})
    values = np.exp(random.normal(size=(24, 5)) @ np.cos(random.normal(size=(5, 2)) @ points.T) / 5)
    sp.write(sp.Snapshots(values + random.random(values.shape) / 20, sites), tmp_path / "series.vtkhdf")
    said = subprocess.check_output([sys.executable, __file__, tmp_path], text=True, env=ENVIRONMENT, timeout=200)
    assert (said.count("is a file, not a folder"), said.count("Make room")) == (3, 3)

    for name, model in fitted(sp.stream(tmp_path / "series.vtkhdf")).items():
        sp.save(model, tmp_path / f"{name}-1.h5")
        one, three = (datasets(tmp_path / f"{name}-{count}.h5") for count in (1, 3))
        assert list(one) == list(three)
        for key, array in one.items():
            if np.asarray(array).dtype.kind == "f":
                # The sums over the sites, and so the fit, differ by round-off.
                assert three[key] == pytest.approx(array, rel=1e-4, abs=1e-9), key
            elif key != "model/index":
                assert np.array_equal(three[key], array), key
        assert sp.load(tmp_path / f"{name}-3.h5").notes == model.notes


def test_a_stored_file_names_no_folder_of_its_author(tmp_path):
    case = shutil.copytree(specimens.DATA / "case", tmp_path / "Secret client/case")
    sp.convert(case, tmp_path / "series.vtkhdf", field="T")
    sp.save(sp.fit(sp.read(case, field="T"), kernel="sample"), tmp_path / "model.h5")
    for name in "series.vtkhdf", "model.h5":
        assert b"Secret" not in (tmp_path / name).read_bytes()
    assert sp.load(tmp_path / "model.h5").notes[0].startswith("case at time 0")


def test_only_the_folders_are_cut_from_a_note():
    files = [Path("/home/ann/job/a/1.vtu"), Path("/home/ann/job/b/1.vtu"), Path("/mnt/disk/sites.csv")]
    note = "In /home/ann/job, /home/ann/job/b/1.vtu and '/mnt/disk/sites.csv' are in kg/mnt/s."
    assert without_folders_of(files, [note]) == ["In job, b/1.vtu and 'sites.csv' are in kg/mnt/s."]


if __name__ == "__main__":
    # Forked, so that the three share one import of torch.
    for name in "fit", "read_slice", "save":
        getattr(sp, name)
    fork = multiprocessing.get_context("fork")
    processes = [fork.Process(target=one_of_three, args=(Path(sys.argv[1]), rank)) for rank in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    sys.exit(any(process.exitcode for process in processes))
