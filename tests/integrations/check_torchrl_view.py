"""Checks of the TorchRL view, which test_libraries.py runs where torchrl is installed."""

from torchrl.envs.utils import check_env_specs

import d2d_env

check_env_specs(d2d_env.torchrl_env(3, version=1))
for scenario, end in (
    ("paper", "truncated"),
    ("delivery", "terminated"),
    ("gaussian", "truncated"),
):
    check_env_specs(d2d_env.torchrl_env(3, scenario))
    env = d2d_env.torchrl_env(4, scenario, seed=1, version=0)
    rollout = env.rollout(40, break_when_any_done=False)

    first = rollout["pair", "observation"][:, ::20].numpy()  # An episode has 20 steps.
    assert (first[:, 0] == d2d_env.batch_env(4, scenario).reset(seed=1)["pair"]).all()
    assert len({drop.tobytes() for copy in first for drop in copy}) == 8
    last_steps = rollout["next", end][0, :, 0].nonzero().flatten().tolist()
    assert last_steps == [19, 39]
