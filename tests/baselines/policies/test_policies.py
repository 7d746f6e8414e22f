import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_env
from d2d_baselines import compare, evaluate, make_policy, regret
from d2d_baselines.policies.trained import shipped
from d2d_env import InputError, Scenario


def play(name, env, seed=None):
    """Play one episode with the named policy, and return the links of its last step."""
    policy = make_policy(name, env.scenario, 0)
    observations, _ = env.reset(seed=seed)
    while env.agents:
        observations = env.step(policy(observations))[0]
    return d2d_env.measure(env.scenario, env.gains, env.powers_w)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("dinkelbach", 0.001), ("ppo-selfish", 0.005)])
def test_regret_through_pettingzoo(name, most):
    env = d2d_env.parallel_env(stream="evaluation")
    last_links = [play(name, env, None if drop else 0) for drop in range(300)]
    regrets = np.array([regret("paper", links.gains, links.powers_w) for links in last_links])
    assert regrets[:, :5].mean() < most
    assert regrets[:, 5:].mean() < most


@pytest.mark.parametrize("name", ["dinkelbach", "ppo-team", "fractional", "local-pricing"])
def test_padding_changes_nothing(name):
    plain = play(name, d2d_env.parallel_env(pad=False, neighbours=5), seed=0)
    padded = play(name, d2d_env.parallel_env(pad=True, neighbours=7), seed=0)
    assert_allclose(plain.powers_w, padded.powers_w)


def test_the_simple_rules():
    env = d2d_env.parallel_env()
    assert_allclose(play("full-power", env, 0).powers_w, [[0.2 / 3] * 5 + [0.2]] * 3)
    assert_allclose(play("spectral-efficient", env, 0).power_w, 0.2, rtol=1e-6)
    assert_allclose(play("least-power", env, 0).rate, [0.5] * 5 + [0.1] * 3, rtol=1e-4)


def test_fractional_power_control_by_hand():
    gains = np.array([1e-2, 1e-4, 1e-7]).reshape(3, 1, 1)
    links = play("fractional", d2d_env.parallel_env(gains=gains))
    powers_dbm = 10 * np.log10(links.power_w) + 30
    p0_dbm = 0.8 * (10 - 40) + 0.2 * 23.0103
    assert_allclose(powers_dbm, [p0_dbm + 0.8 * 20, p0_dbm + 0.8 * 40, 23.0103], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "most_regret", "least_ratio", "more_outage"),
    [("paper", 0.005, 1.11, 0.005), ("dense", 0.01, 1.55, 0.01)],
)
def test_shipped_agents_reach_their_targets(scenario, most_regret, least_ratio, more_outage):
    results = compare(["equilibrium", "ppo-selfish", "ppo-team"], scenario, 2000)
    assert results["ppo-team"]["equilibrium_ratio"].mean >= least_ratio
    for role in ("pair", "cellular"):
        assert results["ppo-selfish"][f"{role}_regret"].mean <= most_regret
        for agent in ("ppo-selfish", "ppo-team"):
            extra_outage = results[agent].minus(results["equilibrium"], f"{role}_outage")
            assert extra_outage.mean <= more_outage


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "most_regret"), [("paper", 0.005), ("dense", 0.02)])
def test_stock_ppo_on_version_1_is_near_the_equilibrium(preset, most_regret):
    result = compare(["sb3-selfish"], preset, 1000)["sb3-selfish"]
    assert max(result["pair_regret"].mean, result["cellular_regret"].mean) <= most_regret
    assert not result.marked


def test_shipped_agents_record_their_training_and_are_small():
    for agent in shipped.AGENTS:
        assert shipped.presets_of(agent)
        for preset in shipped.presets_of(agent):
            scenario = d2d_env.PRESETS[preset]
            folder = shipped.folder_of(agent, scenario)
            description = json.loads((folder / "policy.json").read_text())
            if agent == "sb3-ppo":
                assert Scenario(**description["scenario"]) == scenario.replace(max_cycles=10)
            elif agent == "sb3-selfish":
                assert Scenario(**description["scenario"]) == scenario
                assert description["environment"] == "d2d_v1"
            else:
                assert Scenario(**description["scenario"]) == scenario
                assert f"--scenario {preset} " in description["training"]["command"]
            assert "torch" in description["training"]["versions"]

    assert sum(file.stat().st_size for file in shipped.FOLDER.rglob("*.safetensors")) < 3e6


def test_the_plain_mlp_is_listed_only_for_its_own_channels():
    assert "sb3-ppo" in shipped.fitting_agents(Scenario(n_pairs=7))
    assert "sb3-ppo" not in shipped.fitting_agents(Scenario(n_cellular=2))
    assert shipped.full_name("sb3-ppo", Scenario(n_cellular=4)) == "sb3-ppo@dense"
    with pytest.raises(InputError, match="2 here but 3 there"):
        make_policy("sb3-ppo", Scenario(n_cellular=2))


def test_agents_treat_channels_alike_and_carry_over_to_other_sizes():
    policy = make_policy("ppo-team")
    observations = d2d_env.batch_env(50).reset(seed=0)["pair"]
    swapped = observations[..., [3, 4, 5, 0, 1, 2, 6, 7, 8, 9, 10]]  # Channels 0 and 1 swap.
    swapped_actions = policy({"pair": swapped})["pair"]
    actions = policy({"pair": observations})["pair"]
    assert_allclose(swapped_actions, actions[..., [1, 0, 2]], atol=1e-5)

    larger = Scenario(n_pairs=8, n_cellular=5)
    assert evaluate("ppo-selfish", larger, 100)["pair_regret"].mean < 0.03


def test_a_policy_that_does_not_fit_says_why():
    other = Scenario(circuit_power_w=0.1)
    with pytest.raises(InputError, match=r"circuit_power_w is 0\.1 here.*ppo-team@paper"):
        make_policy("ppo-team", other)
    with pytest.raises(InputError, match="circuit_power_w"):
        evaluate(make_policy("dinkelbach", "paper"), other)
    with pytest.raises(InputError, match="version 0 with n_cellular = 3"):
        make_policy("dinkelbach", "paper")(d2d_env.parallel_env("dense").reset()[0])
    with pytest.warns(UserWarning, match="trained on another scenario"):
        make_policy(shipped.FOLDER / "paper/ppo-team", other)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dinkelbah", "Did you mean 'dinkelbach'"),
        ("optimum", "centralised"),
        ("nowhere:f", "Cannot import"),
        ("math:pi", "Give a callable policy"),
        ("ppo-team@dens", "'dense'"),
        (3, "not int"),
        ("argparse:Action", "Cannot build a policy"),
    ],
)
def test_unknown_policies(name, message):
    with pytest.raises(InputError, match=message):
        make_policy(name)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.safetensors", lambda data: data[:-9], "cut short or changed"),
        ("weights.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        ("weights.safetensors", None, "Copy the whole folder"),
        ("policy.json", lambda data: data[:99], "cut short"),
        ("policy.json", lambda data: data.replace(b'"n_pairs": 5', b'"n_pairs": 6'), "checksum"),
        ("policy.json", lambda data: data.replace(b'"version": 4', b'"version": 9'), "Upgrade"),
        ("policy.json", lambda data: b'{"model": "other"}', "not a d2d-policy file"),
        ("policy.json", None, "no trained policy"),
    ],
)
def test_a_damaged_or_foreign_folder_is_refused(tmp_path, file, damage, message):
    path = shutil.copytree(shipped.FOLDER / "paper/ppo-team", tmp_path / "copy") / file
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    with pytest.raises(InputError, match=message):
        make_policy(path.parent)
