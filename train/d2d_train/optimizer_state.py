"""An optimiser's moments as flat arrays, which is how a checkpoint stores them."""

from collections.abc import Mapping

import torch

from d2d_env.inputs.arrays import Array


def flat_moments(prefix: str, optimizer: torch.optim.Optimizer) -> dict[str, Array]:
    """Return each moment under the key `prefix/parameter's number/moment's name`."""
    return {
        f"{prefix}/{index}/{name}": moment.numpy()
        for index, moments in optimizer.state_dict()["state"].items()
        for name, moment in moments.items()
    }


def restore_moments(
    prefix: str, optimizer: torch.optim.Optimizer, arrays: Mapping[str, Array]
) -> None:
    """Give the optimiser those of the arrays that `flat_moments` stored under this prefix."""
    state = optimizer.state_dict()
    for key, array in arrays.items():
        if key.startswith(f"{prefix}/"):
            _, index, name = key.split("/")
            state["state"].setdefault(int(index), {})[name] = torch.tensor(array)
    optimizer.load_state_dict(state)
