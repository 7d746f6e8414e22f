import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

import d2d_env
from d2d_env import PRESETS, InputError, Scenario, draw_gains

ONE_UE = Scenario(task="delivery", n_pairs=1, n_cells=0, n_channels=1, pair_min_rate=2, pilots=True)


def play(env, actions, **reset):
    env.reset(**reset)
    return [env.step({"pair_0": action}) for action in actions]


def test_an_episode_by_hand():
    gains = np.array([7e-5, 1, 31e-5, 1]).reshape(4, 1, 1, 1)
    sends = d2d_env.power_to_action([0.01], 0.2)
    steps = play(
        d2d_env.parallel_env(ONE_UE, 4),
        [sends + 1e-6, [-0.6], sends + 1e-6, [1]],
        options={"gains": gains},
    )
    ee = 8 / (2 * (0.01 / 0.35 + 0.02))  # 3 bits, sleep, 5 bits, and done.
    assert_allclose([step[1]["pair_0"] for step in steps], [0, 0, ee, 0], rtol=1e-5)
    assert_allclose([step[4]["pair_0"]["power_w"] for step in steps], [0.01, 0, 0.01, 0], rtol=1e-5)
    assert [(step[2]["pair_0"], step[3]["pair_0"]) for step in steps] == [(False, False)] * 3 + [
        (True, False)
    ]
    seen = d2d_env.decode_observation(ONE_UE, steps[1][0]["pair_0"])
    assert_allclose([seen.payload_left, seen.slots_left, seen.gain[0]], [5, 2, 31e-5], rtol=1e-4)
    assert seen.mean_gain == pytest.approx(gains[:3].mean(), rel=1e-5)  # Nothing of the last slot.


def test_a_missed_deadline_earns_nothing_and_pays_the_penalty():
    env = d2d_env.parallel_env(ONE_UE, 2, "progress", qos_penalty=7, gains=np.full((1, 1, 1), 1e-4))
    first, last = play(env, [[0.3], [-1]])
    assert first[1]["pair_0"] > 0
    assert first[1]["pair_0"] + last[1]["pair_0"] == pytest.approx(-7)
    assert last[4]["pair_0"] == {"rate": 0, "power_w": 0, "ee": 0, "qos_met": False}


@pytest.mark.parametrize("n_cells", [0, 1, 3])
def test_rewards_add_up_to_the_payload_over_the_energy(n_cells):
    scenario, totals = PRESETS["delivery"].replace(n_cells=n_cells), {}
    for reward in ("ee", "progress", "team"):
        env, random = (
            d2d_env.batch_env(30, scenario, reward=reward, autoreset=False),
            np.random.default_rng(0),
        )
        env.reset(seed=0)
        steps = [
            env.step(
                {
                    r: random.uniform(-2.4, 0.5, (30, n, k))
                    for r, n, k in [("pair", 5, 3), ("cellular", 3 * n_cells, 1)]
                    if n
                }
            )
            for _ in range(20)
        ]
        totals[reward] = sum(np.hstack([*step[1].values()]) for step in steps)
    rate, power_w = (
        np.array([np.hstack([info[name] for info in step[3].values()]) for step in steps])
        for name in ("rate", "power_w")
    )
    payload, circuit_w = (np.repeat(values, [5, 3 * n_cells]) for values in ([60, 2], [0.02, 0.01]))
    energy = (power_w / 0.35 + circuit_w * (power_w > 0)).sum(axis=0)
    expected = (rate.sum(axis=0) >= payload) * payload / energy
    assert 0.1 < (expected > 0).mean() < 0.99
    assert not power_w[1:][rate.cumsum(axis=0)[:-1] >= payload].any()
    assert_allclose([totals["ee"], totals["progress"]], [expected] * 2, atol=1e-9)
    assert_allclose(totals["team"][:, 0], expected.sum(axis=1), atol=1e-9)


def test_the_mean_gain_is_that_without_fading():
    scenario = PRESETS["delivery"]
    seen = d2d_env.decode_observation(
        scenario, d2d_env.delivery_v0.parallel_env().reset(seed=0)[0]["cellular_1"]
    )
    assert seen.mean_gain == pytest.approx(
        draw_gains(Scenario(fading="none"), seed=0)[0, 1, 5, 5], rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*can open no window")
@pytest.mark.parametrize("env_id", ["d2d_baselines:D2D/Pair-v0", "d2d_env:D2D/Central-v0"])
def test_gymnasium(env_id):
    check_env(gymnasium.make(env_id, scenario="delivery").unwrapped)
    envs = gymnasium.make_vec(env_id, 2, scenario="delivery", max_cycles=1)
    envs.reset(seed=0)
    assert np.array(envs.step(envs.action_space.sample())[2:4]).tolist() == [
        [True, True],
        [False, False],
    ]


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
