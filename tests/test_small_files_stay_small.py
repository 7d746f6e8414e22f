"""No reader lets a small file fill the memory. Each is tried under a cap on memory and time."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.lib import format as npy

import d2d_env

READ_ALL = """
import contextlib, json, pathlib, resource, h5py, openpyxl, scipy.io, d2d_env
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
d2d_env.inputs.unpacking.MAX_ARRAY_BYTES = 100_000_000  # So that these are quick to write.
readers = {"gains": d2d_env.load_gains, "positions": d2d_env.load_positions}
readers |= {"export": d2d_env.exported_scenario}
found = {}
for path in sorted(pathlib.Path().iterdir()):
    pathlib.Path("/proc/self/clear_refs").write_text("5")  # The peak starts again.
    def kb(name):
        return int(pathlib.Path("/proc/self/status").read_text().split(name + ":")[1].split()[0])
    before_kb, said = kb("VmRSS"), "loaded"
    try:
        readers[path.name.split("-")[0]](path)
    except d2d_env.InputError as error:
        said = str(error)
    found[path.name] = said, (kb("VmHWM") - before_kb) / 1e3
print(json.dumps(found))
"""
HUGE = (3_000_000, 3, 6, 6)  # Within the limit on gains, and 2.6 GB as floats.
ZEROS = [bytes(10**7)] * 30


def npy_header(shape, dtype="|u1"):
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": dtype, "fortran_order": False, "shape": shape})
    return header.getvalue()


def write_zip(path, members, kind=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", kind) as archive:
        for name, parts in members.items():
            with archive.open(name, "w") as member:
                for part in parts:
                    member.write(part)


def write_h5(path, shape, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("gains", shape, "f8", **options)


def element(kind, data, more=0):
    return struct.pack("<II", kind, len(data) + more) + data + bytes(-len(data) % 8)


def mat_array(array_class, shape, body, name=b"", more=0):
    flags = struct.pack("<II", array_class, 0)
    lengths = struct.pack(f"<{len(shape)}i", *shape)
    return element(14, element(6, flags) + element(5, lengths) + element(1, name) + body, more)


def write_mat(path, member, zeros=(), stated=0):
    names = struct.pack("<HHi", 5, 4, 8) + element(1, b"gains\0\0\0")
    packer = zlib.compressobj()
    parts = [mat_array(2, (1, 1), names + member, b"data", stated), *zeros]
    packed = b"".join(map(packer.compress, parts)) + packer.flush()
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


def write_workbook(path, fill=lambda sheet: None, edit=None):
    book = openpyxl.Workbook()
    book.active.append(["role", "tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m"])
    fill(book.active)
    book.save(path)
    if edit:
        with zipfile.ZipFile(path) as archive:
            members = {name: [archive.read(name)] for name in archive.namelist()}
        write_zip(path, members | edit)


def understate(path, name):
    """Make the archive's directory say that this member has 100 bytes."""
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rindex(name.encode()) - 46 + 24, 100)
    path.write_bytes(content)


def zeros_in_a_struct(stated):
    values = mat_array(9, (300, 10**6), struct.pack("<II", 2, 3 * 10**8), more=stated)
    return lambda path: write_mat(path, values, ZEROS, stated)


def with_long_part(path, lies=False):
    write_workbook(path, edit={"xl/styles.xml": ZEROS})
    if lies:
        understate(path, "xl/styles.xml")


STATIONS = "".join(f",bs,{i},0\n" for i in range(9000))
UES = "".join(f"{i},cellular,9,9\n" for i in range(9000))
LIMIT = "The limit is"
FILES = {
    "gains-header.npy": (lambda p: p.write_bytes(npy_header(HUGE)), LIMIT),
    "gains-zeros.npz": (lambda p: write_zip(p, {"g.npy": [npy_header(HUGE), *ZEROS]}), LIMIT),
    "gains-bytes.npz": (lambda p: np.savez_compressed(p, np.ones((800_000, 3, 6, 6), "u1")), LIMIT),
    "gains-bzip2.npz": (lambda p: write_zip(p, {"g.npy": ZEROS[:1]}, zipfile.ZIP_BZIP2), "unusual"),
    "gains-fill.h5": (lambda p: write_h5(p, HUGE, chunks=True, fillvalue=1e-5), LIMIT),
    "gains-fill.mat": (lambda p: write_h5(p, HUGE, chunks=True), LIMIT),
    "gains-chunks.h5": (lambda p: write_h5(p, (10_000, 3, 6, 6), chunks=(1, 1, 1, 1)), LIMIT),
    "gains-chunk.h5": (
        lambda p: write_h5(p, (6, 6), maxshape=(None, 6), chunks=(50_000_000, 6)),
        LIMIT,
    ),
    "gains-zeros.mat": (
        lambda p: scipy.io.savemat(
            p, {"g": np.ones((800_000, 3, 6, 6), "u1")}, do_compression=True
        ),
        LIMIT,
    ),
    "gains-struct.mat": (zeros_in_a_struct(3 * 10**8), LIMIT),
    "gains-structs.mat": (
        lambda p: scipy.io.savemat(
            p, {name: {"g": np.zeros((3000, 3000))} for name in "abcd"}, do_compression=True
        ),
        LIMIT,
    ),
    "gains-understated.mat": (zeros_in_a_struct(0), LIMIT),
    "gains-cells.mat": (lambda p: write_mat(p, mat_array(1, (30_000, 30_000), b"")), LIMIT),
    "gains-ragged.csv": (lambda p: p.write_text("5," * 30_000 + "\n5" * 30_000), "is no number"),
    "export-text.npz": (
        lambda p: write_zip(
            p,
            {
                "d2d_drops_version.npy": [npy_header(()), b"1"],
                "scenario.npy": [npy_header((), "<U75000000"), *ZEROS],
            },
        ),
        "holds no scenario",
    ),
    "positions-column.xlsx": (
        lambda p: write_workbook(p, lambda s: [s.cell(row, 16384, 1) for row in range(2, 9999)]),
        LIMIT,
    ),
    "positions-styles.xlsx": (
        lambda p: write_workbook(p, edit={"xl/styles.xml": [b"<xf/>" * 1_200_000]}),
        LIMIT,
    ),
    "gains-complex.npy": (lambda p: p.write_bytes(npy_header((100_000, 3, 6, 6), "<c16")), LIMIT),
    "positions-part.xlsx": (with_long_part, LIMIT),
    "positions-understated.xlsx": (lambda p: with_long_part(p, lies=True), "is not an .xlsx"),
    "positions-stations.csv": (
        lambda p: p.write_text(f"drop,role,tx_x_m,tx_y_m\n{STATIONS}{UES}"),
        "each needs one",
    ),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The peak memory is read from /proc.")
def test_each_is_refused_in_little_memory(tmp_path):
    for name, (write, _) in FILES.items():
        write(tmp_path / name)
        assert (tmp_path / name).stat().st_size < 400_000
    command = [sys.executable, "-c", READ_ALL]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found.keys() == FILES.keys()
    for name, (said, growth_mb) in found.items():
        assert FILES[name][1] in said, (name, said)
        assert growth_mb < 150, name


@pytest.mark.slow
def test_the_limit_is_a_size_however_well_a_file_packs(tmp_path):
    sparse = np.broadcast_to(1e-5 * np.eye(50), (6000, 1, 50, 50))  # 120 MB.
    np.savez_compressed(path := tmp_path / "sound.npz", sparse)
    assert path.stat().st_size < sparse.nbytes / 100
    declared = {"axes": "drop,channel,tx,rx", "unit": "linear"}
    assert np.array_equal(d2d_env.load_gains(path, **declared), sparse)
    write_h5(path := tmp_path / "blank.h5", HUGE)
    with pytest.raises(d2d_env.InputError, match=r"2,592 MB\. The limit is 2,000 MB"):
        d2d_env.load_gains(path, **declared)
