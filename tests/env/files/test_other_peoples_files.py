"""Files as the field stores them are read rightly, or refused with both readings."""

import contextlib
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
from d2d_env import PRESETS, InputError, Positions, Scenario, draw_gains, load_gains, load_positions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = draw_gains("paper", 40, seed=0)
HEADER = "role,tx_x_m,tx_y_m,rx_x_m,rx_y_m\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("n_layouts", [30, 2000])
def test_layouts_are_not_taken_for_channels(n_layouts):
    layouts = draw_gains(PRESETS["adhoc"].replace(n_pairs=10), n_layouts, seed=0)
    np.save("g.npy", layouts[:, 0])
    with pytest.raises(InputError, match=r"layouts on one channel, or one drop.*--gains-axes"):
        load_gains("g.npy")
    assert_array_equal(load_gains("g.npy", scenario="adhoc"), layouts)
    assert_array_equal(load_gains("g.npy", axes="drop,rx,tx"), layouts.mT)


def test_one_drop_on_many_channels_still_loads():
    np.save("g.npy", drop := draw_gains(Scenario(n_channels=50), seed=0)[0])
    with pytest.warns(UserWarning, match="read as one drop"):
        assert_array_equal(load_gains("g.npy"), drop)


def test_a_blocked_link_leaves_the_check_of_the_axes_on():
    np.save("g.npy", np.where(GAINS[0, 0, 0, 1] == GAINS, 0, GAINS).swapaxes(0, 1))
    with pytest.raises(InputError, match="another order"):
        load_gains("g.npy")


def test_missing_links_in_decibels():
    for missing, outcome in [
        (np.nan, pytest.raises(InputError, match="write -inf")),
        (0, pytest.warns(match="exactly 0 dB")),
        (-np.inf, contextlib.nullcontext()),
    ]:
        np.save("g.npy", np.where(GAINS[0, 0, 0, 1] == GAINS, missing, 10 * np.log10(GAINS)))
        with outcome:
            assert load_gains("g.npy", unit="db")[0, 0, 0, 1] == 10 ** (missing / 10)


@pytest.mark.parametrize("name", ["g.npz", "g.mat"])
def test_an_export_knows_its_noise(name):
    d2d_env.export_drops(name, "urban", draw_gains("urban", 3, seed=0))
    with pytest.warns(UserWarning, match="exported with noise_power_w"):
        load_gains(name)
    assert d2d_env.exported_scenario(name) == PRESETS["urban"]
    load_gains(name, scenario="urban")


def test_hdf5_structs_and_amplitudes():
    with h5py.File("g.h5", "w") as file:
        file["run/h"], file["note"] = np.sqrt(GAINS) * np.exp(1j * GAINS.size * GAINS), "text"
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(InputError, match="amplitude"):
        load_gains("g.h5")
    assert_allclose(load_gains("g.h5", unit="amplitude", variable="/run/h"), GAINS)
    scipy.io.savemat("g.mat", {"data": {"inner": {"G": GAINS}, "noise": 1e-7, "name": "x"}})
    assert_array_equal(load_gains("g.mat"), load_gains("g.mat", variable="data.inner.G"))
    assert_array_equal(load_gains("g.mat"), GAINS)


def test_a_matlab_string_beside_the_gains():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    handle = (
        flags(13) + element(5, struct.pack("<2i", 1, 1)) + element(1, b"") + element(6, bytes(4))
    )
    names = b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    scipy.io.savemat("g.mat", {"G": GAINS})
    Path("g.mat").write_bytes(
        Path("g.mat").read_bytes() + element(14, flags(17) + names + element(14, handle))
    )
    assert_array_equal(load_gains("g.mat"), GAINS)


def test_a_file_too_large_for_memory_is_not_called_damaged(monkeypatch):
    scipy.io.savemat("g.mat", {"G": GAINS})
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: np.empty(10**15))
    with pytest.raises(InputError, match="too large"):
        load_gains("g.mat")


def test_csv_gains():
    rows = [
        f"{rx + 1};{tx + 1};{k};{drop};{str(GAINS[drop, k, tx, rx]).replace('.', ',')}"
        for drop, k, tx, rx in np.ndindex(2, 3, 6, 6)
    ]
    Path("g.csv").write_text("\n".join(["RX;TX;Channel;Drop;Gain", *reversed(rows)]))
    assert_array_equal(load_gains("g.csv"), GAINS[:2])
    Path("g.csv").write_text("\n".join(["rx;tx;channel;drop;gain", *rows[1:]]))
    with pytest.raises(InputError, match="215 rows"):
        load_gains("g.csv")
    for shape, delimiter in [((-1, 6), ","), ((-1, 36), " ")]:
        np.savetxt("g.csv", GAINS[:5, 0].reshape(shape), delimiter=delimiter)
        assert_array_equal(load_gains("g.csv", scenario="adhoc"), GAINS[:5, :1])
    labelled = [
        ",0,1,2,3,4,5",
        *(",".join(map(str, [tx, *row])) for tx, row in enumerate(GAINS[0, 0])),
    ]
    Path("g.csv").write_text("\n".join(labelled))
    assert_array_equal(load_gains("g.csv"), GAINS[0, :1])
    for corner in ("", "n/a"):
        Path("g.csv").write_text(f"{corner},2e-6,3e-6\n1e-6,1e-3,4e-6\n5e-6,6e-6,2e-3")
        with pytest.raises(InputError, match="line 1"):
            load_gains("g.csv")
    np.savetxt("g.csv", np.ones((8, 4)), delimiter=",")
    with pytest.raises(InputError, match="could be both"):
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
    np.savetxt("matrix.csv", GAINS[0, 0], delimiter=",")
    Path("rows.csv").write_text("tx,rx,gain\n0,0,1e-3\n0,1,1e-6\n1,0,2e-6\n1,1,3e-4\n")
    book = openpyxl.Workbook()
    for line in (root / "samples/positions.csv").read_text().splitlines():
        book.active.append(line.split(","))
    book.save("positions.xlsx")
    yield from ((load_gains, Path(name)) for name in ("matrix.csv", "rows.csv"))
    yield from ((load_gains, root / "samples" / name) for name in ("gains.npy", "gains_db.npz"))
    yield from (
        (load_positions, path) for path in (root / "samples/positions.csv", Path("positions.xlsx"))
    )
    yield from ((d2d_env.load_scenario, path) for path in sorted(root.glob("samples/scenario.*")))


@pytest.mark.slow
def test_any_bytes_give_data_or_an_input_error(root):
    warnings.simplefilter("ignore")
    random, outcomes = np.random.default_rng(0), set()
    tokens = [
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
    for read, sample in samples(root):
        for _ in range(250):
            content = bytearray(sample.read_bytes())
            for _ in range(random.integers(1, 4)):
                at = random.integers(min(len(content), random.choice([130, 10**9])) + 1)
                new = (
                    tokens[random.integers(len(tokens))]
                    if random.random() < 0.6
                    else random.bytes(random.integers(3))
                )
                content[
                    at : at + random.choice([0, len(new), 12, 10**9], p=[0.3, 0.45, 0.2, 0.05])
                ] = new
            (path := Path("fuzzed" + sample.suffix)).write_bytes(content)
            try:
                outcomes.add(type(read(path)))
            except InputError:
                outcomes.add(InputError)
    assert outcomes == {np.ndarray, Positions, Scenario, InputError}
