"""Checks of SuperSuit's wrappers, which test_libraries.py runs where supersuit is installed."""

import supersuit

import d2d_env

env = supersuit.frame_skip_v0(d2d_env.parallel_env(), 4)
env.reset(seed=0)
for _ in range(5):
    env.step({agent: env.action_space(agent).sample() for agent in env.agents})
assert not env.agents

env = d2d_env.parallel_env(pad=True)
env.reset(seed=0)
rows = supersuit.pettingzoo_env_to_vec_env_v1(env)
venv = supersuit.concat_vec_envs_v1(rows, 6, num_cpus=2, base_class="stable_baselines3")
assert len({copy.tobytes() for copy in venv.reset().reshape(6, -1)}) == 6
venv.close()
