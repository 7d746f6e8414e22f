import pytest

from d2d_env import PRESETS, InputError, Scenario, load_scenario
from d2d_env.files.scenario_file import scenario_text

SAMPLE = Scenario(
    n_pairs=3,
    n_cellular=2,
    cell_radius_m=200.5,
    pair_max_power_w=0.1,
    noise_power_w=1e-8,
    pair_min_rate=[0.5, 1, 2],
    fading="rician",
)


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(root, tmp_path, suffix, encoding):
    sample = root / f"samples/scenario.{suffix}"
    text = sample.read_text().replace("small", "très small")
    text = text.replace("n_pairs", "N_Pairs").replace("rician", "Rician ")
    text = text.replace("\n", " \r\n\r\n")
    path = tmp_path / f"mine.{suffix.upper()}"
    path.write_bytes(text.encode(encoding))

    assert load_scenario(path) == load_scenario(sample) == SAMPLE


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json"])
def test_what_we_print_reads_back(tmp_path, suffix):
    for scenario in (*PRESETS.values(), SAMPLE):
        (tmp_path / f"s.{suffix}").write_text(scenario_text(scenario, suffix))
        assert load_scenario(str(tmp_path / f"s.{suffix}")) == scenario


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", "n_pairs = 2\nn_celular = 3", "s.toml, line 2.*Did you mean 'n_cellular'"),
        ("s.yaml", "# c\n\npa_efficiency: 35", "s.yaml, line 3: Bad scenario field pa_efficiency"),
        ("s.yaml", "pa_efficiency: 0,35", "line 1.*pa_efficiency"),
        ("s.json", '{"n_pairs": 1,\n"n_pairs": 2}', "line 2: n_pairs is set twice"),
        ("s.yaml", "n_pairs: 1\nN_PAIRS: 2", "set twice"),
        ("s.toml", "\ncircuit_power_w = 10 dBm", "not valid TOML.*line 2.*quotes"),
        ("s.toml", "[scenario]\nn_pairs = 2", "top level"),
        ("s.yaml", "scenario:\n  n_pairs: 2", "line 1 nests"),
        ("s.yaml", "n_pairs: !!python/object/apply:os.getpid []", "n_pairs"),
        ("s.json", "[1]", "sets no fields"),
        ("s.toml", "version = 2", "Upgrade"),
        ("s.toml", "", "is empty"),
        ("s.ini", "n_pairs = 2", "must end in"),
    ],
)
def test_errors_name_the_file_and_line(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / name)


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [
        ("größe", "cp1252"),
        ("мой сценарий", "cp1251"),
        ("我的场景", "gbk"),
        ("テスト、", "cp932"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])  # An even length could also be UTF-16.
def test_a_code_page_changes_no_value(tmp_path, comment, encoding, end):
    path = tmp_path / "s.yaml"
    for each in (encoding, "utf-8"):
        path.write_bytes(f"# {comment}\nn_pairs: 3{end}".encode(each))
        assert load_scenario(path).n_pairs == 3


@pytest.mark.parametrize("value", ["\u22127 dBm", "200 \u03bcW", "0.2\xa0mW"])
def test_one_sign_in_a_long_file_is_read_as_utf_8(tmp_path, value):
    text = scenario_text(PRESETS["paper"]).replace(
        "pair_max_power_w = 0.2", f'pair_max_power_w = "{value}"'
    )
    path = tmp_path / "s.toml"
    path.write_text(text, encoding="utf-8")
    assert load_scenario(path).pair_max_power_w == pytest.approx(2e-4, rel=0.003)


def test_microwatts_from_windows(tmp_path):
    path = tmp_path / "s.toml"
    path.write_bytes('pair_max_power_w = "200 µW"\n'.encode("cp1252"))
    assert load_scenario(path).pair_max_power_w == pytest.approx(2e-4)


@pytest.mark.parametrize("text", ['// mine\n{"n_pairs": 3}', '{"n_pairs": 3,\n}'])
def test_json_is_told_what_it_lacks(tmp_path, text):
    path = tmp_path / "s.json"
    path.write_text(text)
    with pytest.raises(InputError, match="no comments, no comma after the last field"):
        load_scenario(path)
