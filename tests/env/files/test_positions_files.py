import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from d2d_env import InputError, Scenario, draw_gains, load_positions, parallel_env

HEADER = "role,tx_x_m,tx_y_m,rx_x_m,rx_y_m\n"
IN_SPACE = "role,tx_x_m,tx_y_m,tx_z_m,rx_x_m,rx_y_m,rx_z_m\n"
FORMS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "upper case": str.upper,
    "spaces": lambda text: text.replace(",", " , "),
    "empty rows": lambda text: text.replace("\n", "\n,,,,,\n\n"),
    "title": lambda text: "Mesures, été; v2\n\n" + text,
    "units in the header": lambda text: text.replace("_m", " (m)"),
    "notes": lambda text: text.replace("\n", ",note\n"),
    "comments": lambda text: f"# {text}# the end\n",
    "windows": lambda text: text.replace("\n", "\r\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(root, tmp_path, form, encoding):
    sample = root / "samples/positions.csv"
    text = FORMS[form](sample.read_text())
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))

    loaded = load_positions(tmp_path / "p.csv")
    clean = load_positions(sample)
    assert_array_equal(loaded.transmitters_m, clean.transmitters_m)
    assert_array_equal(loaded.receivers_m, clean.receivers_m)
    assert loaded.receivers_m[0, 0].tolist() == [131, -32.25]


def test_the_counts_and_gains_come_from_the_file(tmp_path):
    (tmp_path / "p.csv").write_text(HEADER + "cellular,0,100\npair,0,10,0,20\n")
    gains = draw_gains(Scenario(fading="none"), positions=load_positions(tmp_path / "p.csv"))
    assert_array_equal(gains, [[[[1 / 100, 1 / 100], [1 / 6400, 1 / 10_000]]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "pear,1,2,3,4", "p.csv, line 2: unknown role 'pear'. Did you mean 'pair'"),
        (HEADER + "\npair,1,2,3,", "line 3: rx_y_m is ''"),
        (HEADER + "pair,1,nan,3,4", "line 2: tx_y_m is 'nan'"),
        (HEADER + "pair,1,5,2,5,3,5,4,5", "line 2 has 9 cells"),
        (HEADER + 'cellular,"1,200",5', "decimal or a thousand"),
        (HEADER.replace(",", ";") + "cellular;1.200;5,5", "mixes points and commas"),
        (HEADER + "cellular,1,2,3,4", "base station"),
        (HEADER + "pair,1,2,3,4\nbs,0,0", "no cellular UE"),
        (HEADER.replace("tx_x_m", "tx_x_km") + "cellular,1,2", "Did you mean 'tx_x_m'"),
        ("dorp," + HEADER + "1,cellular,1,2", "Did you mean 'drop'"),
        ("drop," + HEADER + "1,cellular,1,2\n2,cellular,1,2\n2,cellular,3,4", "drop 2 has"),
        ("1,2,3", "no header"),
        (HEADER, "no rows"),
        ("height," + HEADER + "1.5,cellular,1,2", "Give them as tx_z_m and rx_z_m"),
        (IN_SPACE + "pair,1,2,1.5,3,40,", "line 2: rx_z_m is ''"),
        (IN_SPACE + "cellular,1,20,1,,,30\ncellular,40,2,1,,,25", "one height"),
        (IN_SPACE + "cellular,1,20,1,,,25\nbs,0,0,0,,,", "one height"),
    ],
)
def test_errors_name_the_line_and_the_cause(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_positions(tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("rows", "station_z_m"),
    [
        ("cellular,0,40,2,,,", 0),
        ("cellular,0,40,2,,,32", 32),
        ("cellular,0,40,2,0,0,32", 32),
        ("cellular,0,40,2,,,\nbs,0,0,32,,,", 32),
    ],
)
def test_heights_count_in_distances(tmp_path, rows, station_z_m):
    (tmp_path / "p.csv").write_text(f"{IN_SPACE}pair,100,0,1,100,0,31\n{rows}")
    senders_m = np.array([[100, 0, 1], [0, 40, 2]])
    receivers_m = np.array([[100, 0, 31], [0, 0, station_z_m]])
    squares_m2 = np.square(senders_m[:, None] - receivers_m).sum(axis=-1)
    walking = Scenario(fading="none", speed_m_per_s=100, slot_s=0.1)
    positions = load_positions(tmp_path / "p.csv")
    env = parallel_env(walking, positions=positions, render_mode="rgb_array")

    env.reset(seed=0)
    assert_allclose(env.gains[0], 1 / squares_m2)
    env.step({agent: np.zeros(1) for agent in env.agents})
    assert env.gains[0, 0, 0] == pytest.approx(1 / 30**2)
    assert env.render().ndim == 3
