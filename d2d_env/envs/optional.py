"""Environments that need an optional library, which is imported only when one of them is made."""

from typing import Any

from d2d_env.envs.batch import batch_env, with_training_defaults
from d2d_env.scenario.presets import ScenarioLike


def torchrl_env(
    n_envs: int = 1,
    scenario: ScenarioLike | None = None,
    *,
    seed: int | None = None,
    device: Any = "cpu",
    **options: Any,
) -> Any:
    """Return `batch_env` as a TorchRL environment, with a group for each role. It needs torchrl.

    Args:
        n_envs: The batch size.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. Defaults to the
            scenario of exported `gains`, or otherwise "paper".
        seed: The seed of the drops.
        device: Where the tensors are put. The simulator itself runs on the CPU.
        **options: The other arguments of `batch_env`, except `autoreset`. In the paper's game,
            `version` defaults to 1. The default reward is "scaled", or "progress" in a delivery.

    Returns:
        A TorchRL `EnvBase`, with the groups "pair" and "cellular", and a "state". Its `reset`
        takes `seed` and `options`. Each copy plays different drops.
    """
    from d2d_env.envs.torchrl_view import TorchRLEnv

    options = with_training_defaults(scenario, options)
    batch = batch_env(n_envs, scenario, autoreset=False, **options)
    return TorchRLEnv(batch, seed, device)
