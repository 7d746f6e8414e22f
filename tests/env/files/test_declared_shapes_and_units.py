"""A file's axes and unit are declared: by the user, by a header, or by being our export."""

import re

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from d2d_env import InputError, draw_gains, load_gains
from support import OURS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = draw_gains("gaussian", 30, seed=0)
FLAT = GAINS.reshape(30, 100)
FORMATS = ("npy", "npz", "mat", "h5", "csv")


def save(folder, suffix, values, name="x"):
    """Write the values in the format that the suffix names, and return the file's path."""
    path = folder / f"file.{suffix}"
    if suffix == "npy":
        np.save(path, values)
    elif suffix == "npz":
        np.savez(path, **{name: values})
    elif suffix == "mat":
        scipy.io.savemat(path, {name: values})
    elif suffix == "h5":
        with h5py.File(path, "w") as file:
            file[name] = values
    elif values.ndim == 2:
        np.savetxt(path, values, delimiter=",")
    else:
        indices = np.indices(values.shape).reshape(4, -1)
        rows = np.column_stack([*indices, values.ravel()])
        np.savetxt(path, rows, delimiter=",", header=f"drop,channel,tx,rx,{name}", comments="")
    return path


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("axes", "values"),
    [
        ("drop,tx*rx", FLAT),
        ("TX * RX, drop", FLAT.T),
        ("drop,rx*tx", GAINS.swapaxes(2, 3).reshape(30, 100)),
        ("drop*tx,rx", GAINS.reshape(300, 10)),
        ("tx,drop*rx", GAINS[:, 0].swapaxes(0, 1).reshape(10, 300)),
    ],
)
def test_flattened_matrices_are_read_as_declared(tmp_path, suffix, axes, values):
    assert_allclose(load_gains(save(tmp_path, suffix, values), axes=axes, unit="linear"), GAINS)


def test_flattened_channels_take_their_number_from_the_scenario(tmp_path):
    gains = draw_gains("paper", 7, seed=0)
    path = save(tmp_path, "npy", gains.transpose(0, 2, 3, 1).reshape(7, -1))
    declaration = {"axes": "drop,tx*rx*channel", "unit": "linear"}
    assert_allclose(load_gains(path, **declaration), gains)
    with pytest.raises(InputError, match="on the scenario's 4 channels"):
        load_gains(path, **declaration, scenario="dense")


@pytest.mark.parametrize("suffix", FORMATS[:-1])
@pytest.mark.parametrize("given", [{}, {"unit": "linear"}, {"axes": "drop,tx,rx"}])
def test_an_undeclared_file_is_refused_once_with_a_line_that_reads_it(tmp_path, suffix, given):
    path = save(tmp_path, suffix, GAINS[:, 0], "gain")
    with pytest.raises(InputError, match=r"shape \(30, 10, 10\)") as refusal:
        load_gains(path, **given)
    axes, unit = re.search(r'--gains-axes "(.*)" --gains-unit (.*)', str(refusal.value)).groups()
    assert_allclose(load_gains(path, axes=axes, unit=unit), GAINS)


@pytest.mark.parametrize(
    "shape",
    [(6, 6), (9, 3, 6, 6), (6, 6, 3, 9), (9, 4, 3, 6, 6), (9, 36), (54, 6), (9, 1, 6, 1, 6)],
)
def test_the_line_to_copy_fits_the_shape(tmp_path, shape):
    path = save(tmp_path, "npy", np.ones(shape))
    with pytest.raises(InputError) as refusal:
        load_gains(path)
    axes = re.search(r'axes="(.*?)"', str(refusal.value))[1]
    assert load_gains(path, axes=axes, unit="linear").shape[-2:] == (6, 6)


def test_axes_of_length_1_need_no_name(tmp_path):
    gains = draw_gains("paper", 4, seed=0)
    # As Sionna's: batch, rx, its antennas, tx, its antennas, symbols and subcarriers.
    h = 1j * np.sqrt(gains).transpose(0, 3, 2, 1)[:, :, None, :, None, None, :]
    path = save(tmp_path, "npy", h)
    assert_allclose(load_gains(path, axes="drop,rx,tx,channel", unit="amplitude"), gains)
    with pytest.raises(InputError, match="every one but those of length 1"):
        load_gains(path, axes="drop,rx,tx", unit="amplitude")


@pytest.mark.parametrize(
    ("name", "encode"),
    [
        ("gain", lambda gains: gains),
        ("Gain (dB)", lambda gains: 10 * np.log10(gains)),
        ("path_loss_db", lambda gains: -10 * np.log10(gains)),
        ("amplitude", np.sqrt),
    ],
)
def test_a_header_declares_what_it_says(tmp_path, name, encode):
    assert_allclose(load_gains(save(tmp_path, "csv", encode(GAINS[:2]), name)), GAINS[:2])


def test_a_header_that_names_no_unit_declares_only_the_axes(tmp_path):
    path = save(tmp_path, "csv", np.sqrt(GAINS[:2]), "h")
    with pytest.raises(InputError, match="does not declare its unit"):
        load_gains(path)
    assert_allclose(load_gains(path, axes="drop,channel,tx,rx", unit="amplitude"), GAINS[:2])


@pytest.mark.parametrize(
    "written", [lambda h: f" ({h.real:.9e}{h.imag:+.9e}j)", lambda h: f"{h.real:.9g}{h.imag:+.9g}i"]
)
def test_complex_cells_as_numpy_and_matlab_write_them(tmp_path, written):
    h = np.random.default_rng(0).normal(size=(4, 9, 2)) @ [1, 1j]
    lines = [",".join(map(written, row)) for row in h]
    path = tmp_path / "h.csv"
    path.write_text("\n".join(lines))

    gains = load_gains(path, axes="drop,tx*rx", unit="amplitude")
    assert_allclose(gains.reshape(4, 9), np.abs(h) ** 2, rtol=1e-6)


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("# A comment.\n#DIV/0!,1,2,3\n4,1,2,3\n")
    with pytest.raises(InputError, match="'#DIV/0!' is no number"):
        load_gains(path, axes="drop,tx*rx")


@pytest.mark.slow
def test_a_large_variable_that_is_not_read_does_not_count(tmp_path):
    arrays = {"blank": np.zeros((4000, 4000)), "x": GAINS}
    scipy.io.savemat(tmp_path / "a.mat", arrays, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    for name in ("a.mat", "a.npz"):
        assert_allclose(load_gains(tmp_path / name, variable="x", **OURS), GAINS)
