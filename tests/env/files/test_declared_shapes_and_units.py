"""What the user, the scenario and the names say is used, and a contradiction is pointed out."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from d2d_env import InputError, Scenario, draw_gains, load_gains

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = draw_gains("gaussian", 30, seed=0)
FLAT = GAINS.reshape(30, 100)
FORMATS = ("npy", "npz", "mat", "h5", "csv")


def save(folder, suffix, values, name="x"):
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
        rows = np.column_stack([*np.indices(values.shape).reshape(4, -1), values.ravel()])
        np.savetxt(path, rows, delimiter=",", header=f"drop,channel,tx,rx,{name}", comments="")
    return path


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("axes", "values"),
    [
        ("drop,tx*rx", FLAT),
        ("TX * RX, drop", FLAT.T),
        ("drop,rx*tx", GAINS.swapaxes(2, 3).reshape(30, 100)),
    ],
)
def test_flattened_matrices_are_read_as_declared(tmp_path, suffix, axes, values):
    assert_allclose(
        load_gains(save(tmp_path, suffix, values), axes=axes, scenario="gaussian"), GAINS
    )


def test_flattened_channels_take_their_number_from_the_scenario(tmp_path):
    gains = draw_gains("paper", 7, seed=0)
    path = save(tmp_path, "npy", gains.transpose(0, 2, 3, 1).reshape(7, -1))
    assert_allclose(load_gains(path, axes="drop,tx*rx*channel"), gains)
    with pytest.raises(InputError, match="no square times the scenario's 4 channels"):
        load_gains(path, axes="drop,tx*rx*channel", scenario="dense")


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("scenario", ["gaussian", "paper"])
def test_undeclared_they_are_refused_with_how_to_declare_them(tmp_path, suffix, scenario):
    with pytest.raises(InputError, match=r'"rx\*tx,drop"'):
        load_gains(save(tmp_path, suffix, FLAT.T), scenario=scenario)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_square_that_the_scenario_would_have_flattened_brings_a_warning(tmp_path, suffix):
    values = draw_gains("gaussian", 100, seed=0).reshape(100, 100)
    with pytest.warns(UserWarning, match="one matrix of 100 links"):
        load_gains(save(tmp_path, suffix, values), scenario="gaussian")


def test_matlabs_network_of_one_link_is_sure_only_if_the_scenario_says_so(tmp_path):
    path = save(tmp_path, "mat", np.full((7, 3), 1e-5))
    assert load_gains(path, scenario=Scenario(n_pairs=0)).shape == (7, 3, 1, 1)
    with pytest.warns(UserWarning, match="one link on 3 channels"):
        assert load_gains(path).shape == (7, 3, 1, 1)


@pytest.mark.parametrize("suffix", FORMATS[1:])
@pytest.mark.parametrize(("name", "sign"), [("gain_db", 1), ("loss_db", -1), ("path_loss_db", -1)])
def test_a_name_gives_the_unit_unless_the_user_or_the_values_say_otherwise(
    tmp_path, suffix, name, sign
):
    gains = draw_gains("paper", 2, seed=0)
    assert_allclose(load_gains(save(tmp_path, suffix, sign * 10 * np.log10(gains), name)), gains)
    path = save(tmp_path, suffix, gains, name)
    for unit in (None, "Linear"):
        with pytest.warns(UserWarning, match=name):
            assert_allclose(load_gains(path, unit=unit), gains)


def test_losses_with_a_placeholder_are_doubted_without_a_name_too(tmp_path):
    losses_db = np.array([[60, 95, 999], [95, 60, 95], [95, 95, 60]])
    with pytest.warns(UserWarning, match="could be losses in dB"):
        load_gains(save(tmp_path, "npy", losses_db))
    for name in ("PL_dB", "pathLossdB"):
        assert load_gains(save(tmp_path, "mat", losses_db, name))[0, 0, 0] == pytest.approx(1e-6)


@pytest.mark.parametrize("name", ["train_db", "rx_power_dBm", "snr_dB"])
def test_other_names_with_db_give_no_unit(tmp_path, name):
    assert_allclose(load_gains(save(tmp_path, "npz", GAINS, name), scenario="gaussian"), GAINS)


@pytest.mark.parametrize(("name", "scale"), [("H_db", 1), ("loss", 1e9), ("H_abs", 1)])
def test_a_name_that_leaves_doubt_brings_a_warning_and_changes_nothing(tmp_path, name, scale):
    with pytest.warns(UserWarning, match=name):
        gains = load_gains(save(tmp_path, "npz", scale * GAINS, name), scenario="gaussian")
    assert_allclose(gains, scale * GAINS)


def test_a_csv_files_columns_and_errors(tmp_path):
    with pytest.warns(UserWarning, match="each column could be one"):
        load_gains(save(tmp_path, "csv", FLAT[:20].T), scenario="gaussian")
    (path := tmp_path / "a.csv").write_text("# A comment.\n#DIV/0!,1,2,3\n4,1,2,3\n")
    with pytest.raises(InputError, match="'#DIV/0!' is no number"):
        load_gains(path, axes="drop,tx*rx")


@pytest.mark.slow
def test_a_large_variable_that_is_not_read_does_not_count(tmp_path):
    arrays = {"blank": np.zeros((4000, 4000)), "x": GAINS}
    scipy.io.savemat(tmp_path / "a.mat", arrays, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    for name in ("a.mat", "a.npz"):
        assert_allclose(load_gains(tmp_path / name, variable="x", scenario="gaussian"), GAINS)
