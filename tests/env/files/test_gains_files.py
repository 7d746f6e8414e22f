import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import d2d_env
from d2d_baselines import solve_equilibrium
from d2d_env import InputError, Scenario, draw_gains, load_gains
from support import OURS

GAINS = draw_gains("paper", 50, seed=0)


def save(folder, kind, **arrays):
    """Write the arrays as a file of that kind, and return its path. "mat73" is MATLAB's HDF5."""
    path = folder / f"g.{kind[:3]}"
    if kind == "npy":
        np.save(path, *arrays.values())
    elif kind == "npz":
        np.savez_compressed(path, **arrays)
    elif kind == "mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in arrays.items():
                if np.iscomplexobj(array):
                    array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                file[name] = np.atleast_2d(array).T
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
    return path


KINDS = ["npy", "npz", "mat", "mat73"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_order_and_unit_gives_the_same_gains(tmp_path, kind):
    for stored in (GAINS, np.asfortranarray(GAINS), GAINS.astype(">f8")):
        assert_array_equal(load_gains(save(tmp_path, kind, G=stored), **OURS), stored)

    in_units = {
        "dB": 10 * np.log10(GAINS),
        "loss-db": -10 * np.log10(GAINS),
        "amplitude": GAINS**0.5,
    }
    for unit, stored in in_units.items():
        path = save(tmp_path, kind, G=stored)
        assert_allclose(load_gains(path, **OURS | {"unit": unit}), GAINS)

    transposed = save(tmp_path, kind, G=GAINS.transpose(3, 2, 1, 0))
    assert_array_equal(load_gains(transposed, axes="rx, tx, channel, drop", unit="linear"), GAINS)


@pytest.mark.parametrize("kind", ["mat", "mat73"])
def test_matlabs_dropped_axes(tmp_path, kind):
    no_pairs = draw_gains(Scenario(n_pairs=0), 5, seed=0)
    assert_array_equal(load_gains(save(tmp_path, kind, G=no_pairs[..., 0, 0]), **OURS), no_pairs)

    matrix = save(tmp_path, kind, G=GAINS[0, 0], noise=1e-7)
    assert_array_equal(load_gains(matrix, axes="tx,rx", unit="linear"), GAINS[0, :1])
    assert_array_equal(load_gains(matrix, axes="tx,rx,channel,drop", unit="linear"), GAINS[:1, :1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (10 * np.log10(GAINS), "is -"),
        (GAINS + 0j, "complex"),
        (GAINS.T, "tx and rx differ"),
        (np.where(GAINS[1, 2, 3, 4] == GAINS, np.nan, GAINS), r"\[1, 2, 3, 4\] is nan"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_as_declared_is_refused(tmp_path, kind, stored, message):
    with pytest.raises(InputError, match=rf"g\.{kind[:3]}: .*{message}"):
        load_gains(save(tmp_path, kind, G=stored), **OURS)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_several_arrays_need_a_name(tmp_path, kind):
    path = save(tmp_path, kind, before=GAINS, after=2 * GAINS)
    with pytest.raises(InputError, match="several arrays"):
        load_gains(path)
    with pytest.raises(InputError, match="Did you mean 'after'"):
        load_gains(path, variable="aftr")
    assert_array_equal(load_gains(path, variable="after", **OURS), 2 * GAINS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_short(tmp_path, kind):
    path = save(tmp_path, kind, G=GAINS)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="cut short"):
        load_gains(path)


def test_pickles_and_huge_arrays_are_refused_unread(tmp_path):
    with pytest.raises(InputError, match="no array of numbers"):
        load_gains(save(tmp_path, "npy", G=np.array([{"a": 1}])))

    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 3, 6, 6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="The limit is"):
        load_gains(tmp_path / "huge.npy")


def test_a_trace_is_cut_into_episodes(tmp_path):
    path = save(tmp_path, "npy", G=GAINS)
    for declaration in ({"trace": True}, {"axes": "slot,channel,tx,rx"}):
        with pytest.warns(UserWarning, match="last 8 of the trace's 50 slots"):
            assert_array_equal(load_gains(path, **OURS | declaration), [GAINS[:21], GAINS[21:42]])
    with pytest.raises(InputError, match="has 50 slots"):
        load_gains(path, **OURS, trace=True, max_cycles=50)


def test_the_samples_hold_the_same_drops(root):
    gains = load_gains(root / "samples/gains.npy", **OURS)
    units = {"gains.mat": "linear", "gains_v73.mat": "linear", "gains_db.npz": "db"}
    for name, unit in units.items():
        assert_allclose(load_gains(root / "samples" / name, **OURS | {"unit": unit}), gains)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_exports_read_back(tmp_path, suffix):
    path = tmp_path / f"drops{suffix}"
    equilibrium = solve_equilibrium("paper", GAINS)
    d2d_env.export_drops(path, "paper", GAINS, **vars(equilibrium))

    assert_array_equal(load_gains(path), GAINS)
    stored = np.load(path) if suffix == ".npz" else scipy.io.loadmat(path)
    assert_array_equal(stored["powers_w"], equilibrium.powers_w)
    assert_array_equal(stored["ee"], d2d_env.measure("paper", GAINS, equilibrium.powers_w).ee)
    assert stored["converged"].all()
    assert {file.name for file in tmp_path.iterdir()} == {path.name, ".d2d-written.json"}
