import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

import d2d_env
from d2d_env import PRESETS, InputError, Scenario, draw_gains

ONE_UE = Scenario(task="delivery", n_pairs=1, n_cells=0, n_channels=1, pair_min_rate=2, pilots=True)


def play(env, actions, **reset):
    """Reset, and return the result of the lone pair's step for each action."""
    env.reset(**reset)
    return [env.step({"pair_0": action}) for action in actions]


def test_an_episode_by_hand():
    gains = np.array([7e-5, 1, 31e-5, 1]).reshape(4, 1, 1, 1)
    ten_mw = d2d_env.power_to_action([0.01], 0.2)
    steps = play(
        d2d_env.parallel_env(ONE_UE, 4),
        [ten_mw + 1e-6, [-0.6], ten_mw + 1e-6, [1]],
        options={"gains": gains},
    )
    observations, rewards, terminated, truncated, infos = zip(*steps, strict=True)

    ee = 8 / (2 * (0.01 / 0.35 + 0.02))  # The pair sends 3 bits, sleeps, sends 5 bits, and is done.
    assert_allclose([reward["pair_0"] for reward in rewards], [0, 0, ee, 0], rtol=1e-5)
    assert_allclose([info["pair_0"]["power_w"] for info in infos], [0.01, 0, 0.01, 0], rtol=1e-5)
    assert [flags["pair_0"] for flags in terminated] == [False, False, False, True]
    assert [flags["pair_0"] for flags in truncated] == [False, False, False, False]

    decoded = d2d_env.decode_observation(ONE_UE, observations[1]["pair_0"])
    assert_allclose(
        [decoded.payload_left, decoded.slots_left, decoded.gain[0]], [5, 2, 31e-5], rtol=1e-4
    )
    # The mean holds nothing of the last slot.
    assert decoded.mean_gain == pytest.approx(gains[:3].mean(), rel=1e-5)


def test_a_missed_deadline_earns_nothing_and_pays_the_penalty():
    env = d2d_env.parallel_env(ONE_UE, 2, "progress", qos_penalty=7, gains=np.full((1, 1, 1), 1e-4))
    first, last = play(env, [[0.3], [-1]])
    assert first[1]["pair_0"] > 0
    assert first[1]["pair_0"] + last[1]["pair_0"] == pytest.approx(-7)
    assert last[4]["pair_0"] == {"rate": 0, "power_w": 0, "ee": 0, "qos_met": False}


@pytest.mark.parametrize("n_cells", [0, 1, 3])
def test_rewards_add_up_to_the_payload_over_the_energy(n_cells):
    scenario = PRESETS["delivery"].replace(n_cells=n_cells)
    shapes = {"pair": (30, 5, 3)}
    if n_cells:
        shapes["cellular"] = (30, 3 * n_cells, 1)

    totals = {}
    for reward in ("ee", "progress", "team"):
        env = d2d_env.batch_env(30, scenario, reward=reward, autoreset=False)
        random = np.random.default_rng(0)
        env.reset(seed=0)
        steps = []
        for _ in range(20):
            actions = {role: random.uniform(-2.4, 0.5, shape) for role, shape in shapes.items()}
            steps.append(env.step(actions))
        totals[reward] = sum(np.hstack([*rewards.values()]) for _, rewards, _, _ in steps)

    def history(name):
        """Return one entry of the last episode's infos, with the shape (steps, drops, UEs)."""
        return np.array([np.hstack([info[name] for info in infos.values()]) for *_, infos in steps])

    rate = history("rate")
    power_w = history("power_w")
    ues_by_role = [5, 3 * n_cells]
    payload = np.repeat([60, 2], ues_by_role)
    circuit_w = np.repeat([0.02, 0.01], ues_by_role)
    energy = (power_w / 0.35 + circuit_w * (power_w > 0)).sum(axis=0)
    is_delivered = rate.sum(axis=0) >= payload
    expected = is_delivered * payload / energy
    was_done_before = rate.cumsum(axis=0)[:-1] >= payload

    assert 0.1 < (expected > 0).mean() < 0.99
    assert not power_w[1:][was_done_before].any()
    assert_allclose([totals["ee"], totals["progress"]], [expected] * 2, atol=1e-9)
    assert_allclose(totals["team"][:, 0], expected.sum(axis=1), atol=1e-9)


def test_the_mean_gain_is_that_without_fading():
    observations = d2d_env.delivery_v0.parallel_env().reset(seed=0)[0]
    decoded = d2d_env.decode_observation(PRESETS["delivery"], observations["cellular_1"])
    unfaded = draw_gains(Scenario(fading="none"), seed=0)
    assert decoded.mean_gain == pytest.approx(unfaded[0, 1, 5, 5], rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*can open no window")
@pytest.mark.parametrize("env_id", ["d2d_baselines:D2D/Pair-v0", "d2d_env:D2D/Central-v0"])
def test_gymnasium(env_id):
    check_env(gymnasium.make(env_id, scenario="delivery").unwrapped)
    envs = gymnasium.make_vec(env_id, 2, scenario="delivery", max_cycles=1)
    envs.reset(seed=0)
    _, _, terminated, truncated, _ = envs.step(envs.action_space.sample())
    assert terminated.tolist() == [True, True]
    assert truncated.tolist() == [False, False]


def test_bad_input():
    with pytest.raises(InputError, match="payload"):
        d2d_env.delivery_v0.parallel_env("gaussian")
    with pytest.raises(InputError, match="no objective 'rate'"):
        d2d_env.parallel_env("delivery", objective="rate")
    with pytest.raises(InputError, match="could be one episode"):
        d2d_env.batch_env(20, "delivery").reset(options={"gains": draw_gains("paper", 20)})


@pytest.mark.slow
def test_the_difference_reward_by_hand():
    scenario = ONE_UE.replace(n_pairs=2, pair_min_rate=(2, 5))
    env = d2d_env.parallel_env(scenario, 10, "difference")
    env.reset(options={"gains": np.array([[[7e-5, 3e-5], [0, 12e-5]]])})  # Only 0 disturbs 1.
    rewards = env.step(dict.fromkeys(env.agents, d2d_env.power_to_action([0.01], 0.2)))[1]

    # Pair 0 sends 3 of its 20 bits. Pair 1 sends 2 of its 50, and alone would send log2(13).
    drawn_w = 0.01 / 0.35 + 0.02
    progress = [3 / drawn_w * 3 / 20, 2 / drawn_w * 2 / 50]
    harm = (np.log2(13) - 2) / 50 * 2 / drawn_w
    assert_allclose(list(rewards.values()), [progress[0] - harm, progress[1]], rtol=1e-5)
