"""Run by test_libraries.py, where torchrl is installed."""

from torchrl.envs.utils import check_env_specs

import d2d_env

check_env_specs(d2d_env.torchrl_env(3, version=1))
for scenario, end in (
    ("paper", "truncated"),
    ("delivery", "terminated"),
    ("gaussian", "truncated"),
):
    check_env_specs(d2d_env.torchrl_env(3, scenario))
    rollout = d2d_env.torchrl_env(4, scenario, seed=1, version=0).rollout(
        40, break_when_any_done=False
    )
    first = rollout["pair", "observation"][:, ::20].numpy()
    assert (first[:, 0] == d2d_env.batch_env(4, scenario).reset(seed=1)["pair"]).all()
    assert len({drop.tobytes() for copy in first for drop in copy}) == 8
    assert rollout["next", end][0, :, 0].nonzero().flatten().tolist() == [19, 39]
