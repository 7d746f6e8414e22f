"""A file is read as its author meant, or the cause is named."""

import numpy as np
import pytest

import d2d_baselines
import d2d_env
from d2d_env import InputError, load_gains

# Octave 7.3 saved this H(tx, rx) with -hdf5: in a struct beside text and truth values, and in dB.
H = np.arange(1, 10).reshape(3, 3) * 1e-9 + 1e-5 * np.eye(3)


@pytest.mark.parametrize(
    ("name", "variable"),
    [("struct", None), ("struct", "S.G"), ("struct", "S/value/G/value"), ("db", None)],
)
def test_octaves_hdf5_keeps_its_axes(root, name, variable):
    unit = "db" if name == "db" else "linear"
    path = root / f"tests/data/octave_{name}.h5"
    gains = load_gains(path, variable=variable, axes="tx,rx", unit=unit)
    np.testing.assert_allclose(gains[0], H)


@pytest.mark.parametrize("start", [b"# Created by Octave 7.3.0\n", b"Octave-1-L", b"\x1f\x8b\x08"])
def test_octaves_own_formats_get_the_fix(tmp_path, start):
    path = tmp_path / "H.mat"
    path.write_bytes(start + b"# name: H\n" * 20)
    with pytest.raises(InputError, match=r"save -v7 H\.mat"):
        load_gains(path)


def test_an_array_whose_channels_could_be_layouts_is_refused_unless_its_file_declared_them(
    tmp_path,
):
    batches = np.tile(H, (2, 5, 1, 1))
    with pytest.raises(InputError, match="batches of layouts"):
        d2d_env.batch_env(1, "adhoc", gains=batches)
    with pytest.raises(InputError, match=r"gains\[:, None\].*gains\[None\]"):
        d2d_env.batch_env(1, gains=batches[0])

    path = tmp_path / "H.npy"
    np.save(path, batches)
    declared = load_gains(path, axes="drop,channel,tx,rx", unit="linear")
    assert d2d_env.batch_env(1, "adhoc", gains=declared[:1]).scenario.n_channels == 5
    with pytest.raises(InputError, match=r"not .drops, K, tx, rx."):
        d2d_env.batch_env(1, "adhoc", gains=declared[:, 0])


@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("tx_power_dbm", 23, "tx_power_dbm has no effect"),
        ("tx_z_m", 0, ""),
        ("id", 7, ""),
    ],
)
def test_a_column_that_would_change_the_gains_is_named(tmp_path, recwarn, column, cell, said):
    path = tmp_path / "layout.csv"
    path.write_text(f"role,tx_x_m,tx_y_m,rx_x_m,rx_y_m,{column}\npair,0,0,3,4,{cell}\n")
    d2d_env.load_positions(path)

    expected = [True] if said else []
    assert [said in str(warning.message) for warning in recwarn] == expected


def test_a_zero_diagonal_is_not_blamed_on_the_noise():
    zero_diagonal = H * (1 - np.eye(3))
    with pytest.warns(UserWarning, match="own gain of 0") as caught:
        d2d_baselines.evaluate("full-power", "adhoc", gains=zero_diagonal[None, None])
    assert not any("noise" in str(warning.message) for warning in caught)
