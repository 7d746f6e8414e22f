"""Files as the field stores them are read rightly, once they are declared."""

import contextlib
import functools
import struct
import warnings
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import d2d_env
from d2d_env import InputError, Positions, Scenario, draw_gains, load_gains, load_positions
from d2d_env.channels.recorded import RecordedGains
from support import OURS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = draw_gains("paper", 40, seed=0)
HEADER = "role,tx_x_m,tx_y_m,rx_x_m,rx_y_m\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_missing_links_in_decibels():
    is_missing = GAINS[0, 0, 0, 1] == GAINS
    for missing, outcome in [
        (np.nan, pytest.raises(InputError, match="write -inf")),
        (-np.inf, contextlib.nullcontext()),
    ]:
        np.save("g.npy", np.where(is_missing, missing, 10 * np.log10(GAINS)))
        with outcome:
            assert load_gains("g.npy", **OURS | {"unit": "db"})[0, 0, 0, 1] == 0


def test_hdf5_structs_and_amplitudes():
    with h5py.File("g.h5", "w") as file:
        file["run/h"] = np.sqrt(GAINS) * np.exp(1j * GAINS.size * GAINS)
        file["note"] = "text"
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(InputError, match="amplitude"):
        load_gains("g.h5")
    assert_allclose(load_gains("g.h5", **OURS | {"unit": "amplitude"}, variable="/run/h"), GAINS)

    scipy.io.savemat("g.mat", {"data": {"inner": {"G": GAINS}, "noise": 1e-7, "name": "x"}})
    assert_array_equal(load_gains("g.mat", variable="data.inner.G", **OURS), GAINS)
    assert_array_equal(load_gains("g.mat", **OURS), GAINS)


def test_a_matlab_string_beside_the_gains():
    def element(kind, data):
        """Return a data element of a MAT-file: its tag, and its data padded to 8 bytes."""
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    dimensions = element(5, struct.pack("<2i", 1, 1))
    handle = flags(13) + dimensions + element(1, b"") + element(6, bytes(4))
    names = b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    matlab_string = element(14, flags(17) + names + element(14, handle))
    scipy.io.savemat("g.mat", {"G": GAINS})
    Path("g.mat").write_bytes(Path("g.mat").read_bytes() + matlab_string)

    assert_array_equal(load_gains("g.mat", **OURS), GAINS)


def test_a_file_too_large_for_memory_is_not_called_damaged(monkeypatch):
    scipy.io.savemat("g.mat", {"G": GAINS})
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: np.empty(10**15))
    with pytest.raises(InputError, match="too large"):
        load_gains("g.mat")


def test_csv_gains():
    rows = []
    for drop, channel, tx, rx in np.ndindex(2, 3, 6, 6):
        gain = str(GAINS[drop, channel, tx, rx]).replace(".", ",")
        rows.append(f"{rx + 1};{tx + 1};{channel};{drop};{gain}")
    Path("g.csv").write_text("\n".join(["RX;TX;Channel;Drop;Gain", *reversed(rows)]))
    assert_array_equal(load_gains("g.csv"), GAINS[:2])

    Path("g.csv").write_text("\n".join(["rx;tx;channel;drop;gain", *rows[1:]]))
    with pytest.raises(InputError, match="215 rows"):
        load_gains("g.csv")

    for shape, delimiter, axes in [((-1, 6), ",", "drop*tx,rx"), ((-1, 36), " ", "drop,tx*rx")]:
        np.savetxt("g.csv", GAINS[:5, 0].reshape(shape), delimiter=delimiter)
        assert_array_equal(load_gains("g.csv", axes=axes, unit="linear"), GAINS[:5, :1])

    labelled = [",0,1,2,3,4,5"]
    for tx, row in enumerate(GAINS[0, 0]):
        labelled.append(",".join(map(str, [tx, *row])))
    Path("g.csv").write_text("\n".join(labelled))
    assert_array_equal(load_gains("g.csv", axes="tx,rx", unit="linear"), GAINS[0, :1])

    for corner in ("", "n/a"):
        Path("g.csv").write_text(f"{corner},2e-6,3e-6\n1e-6,1e-3,4e-6\n5e-6,6e-6,2e-3")
        with pytest.raises(InputError, match="line 1"):
            load_gains("g.csv")


def test_a_workbook_with_base_stations_and_the_fields_role_names():
    book = openpyxl.Workbook()
    for row in [
        ["My site"],
        HEADER.split(","),
        ["BS", 1000, 0],
        ["Base station", 2000, 0],
        ["CUE", 1990, 0],
        ["cue", 1020.5, 0],
        ["D2D", 1000, 50, 1000, 60],
        ["DUE", 1500, 0, 1505, 0],
    ]:
        book.active.append(row)
    book.save("p.xlsx")

    gains = draw_gains(Scenario(fading="none"), positions=load_positions("p.xlsx"))
    assert_allclose(gains[0, 0].diagonal() ** -0.5, [10, 5, 20.5, 10])


@pytest.mark.parametrize(
    "rows",
    ["pair,0.12,0.04,0.13,0.05\ncellular,0.3,0.2", "cellular,13.401,52.52\ncellular,13.405,52.518"],
)
def test_positions_in_km_or_degrees(rows):
    Path("p.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match="km or degrees"):
        load_positions("p.csv")


def samples(root):
    """Yield a reader and a good file for it, for each kind of file that is damaged below."""
    np.savetxt("matrix.csv", GAINS[0, 0], delimiter=",")
    Path("rows.csv").write_text("tx,rx,gain\n0,0,1e-3\n0,1,1e-6\n1,0,2e-6\n1,1,3e-4\n")
    book = openpyxl.Workbook()
    for line in (root / "samples/positions.csv").read_text().splitlines():
        book.active.append(line.split(","))
    book.save("positions.xlsx")

    yield functools.partial(load_gains, axes="tx,rx", unit="linear"), Path("matrix.csv")
    yield load_gains, Path("rows.csv")
    for name, unit in {"gains.npy": "linear", "gains_db.npz": "db"}.items():
        yield functools.partial(load_gains, **OURS | {"unit": unit}), root / "samples" / name
    yield load_positions, root / "samples/positions.csv"
    yield load_positions, Path("positions.xlsx")
    for path in sorted(root.glob("samples/scenario.*")):
        yield d2d_env.load_scenario, path


TOKENS = [
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b"nan",
    b"1e999",
    b"[",
    b"{",
    b":",
    b"=",
    b"\0",
    b"\xff\xfe",
    b"bs",
    b"9" * 30,
    b"&a",
    b"null",
    b" ",
]
WHOLE_FILE = 10**9  # No sample has this many bytes.


def damaged(original, random):
    """Return the bytes after one to three random edits, which favour the header."""
    content = bytearray(original)
    for _ in range(random.integers(1, 4)):
        last_start = min(len(content), random.choice([130, WHOLE_FILE]))
        start = random.integers(last_start + 1)
        if random.random() < 0.6:
            inserted = TOKENS[random.integers(len(TOKENS))]
        else:
            inserted = random.bytes(random.integers(3))
        n_removed = random.choice([0, len(inserted), 12, WHOLE_FILE], p=[0.3, 0.45, 0.2, 0.05])
        content[start : start + n_removed] = inserted
    return content


@pytest.mark.slow
def test_any_bytes_give_data_or_an_input_error(root):
    warnings.simplefilter("ignore")
    random = np.random.default_rng(0)
    outcomes = set()
    for read, sample in samples(root):
        path = Path("fuzzed" + sample.suffix)
        for _ in range(250):
            path.write_bytes(damaged(sample.read_bytes(), random))
            try:
                outcomes.add(type(read(path)))
            except InputError:
                outcomes.add(InputError)
    assert outcomes == {RecordedGains, Positions, Scenario, InputError}
