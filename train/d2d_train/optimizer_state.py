"""An optimiser's moments as a flat dict of arrays, which is how a checkpoint stores them."""

from collections.abc import Mapping

import torch

from d2d_env.inputs.arrays import Array


def flat_moments(prefix: str, optimizer: torch.optim.Optimizer) -> dict[str, Array]:
    """Return each of the optimiser's moments, under the key `<prefix>/<parameter index>/<name>`."""
    arrays = {}
    for parameter_index, moments in optimizer.state_dict()["state"].items():
        for name, moment in moments.items():
            arrays[f"{prefix}/{parameter_index}/{name}"] = moment.numpy()
    return arrays


def restore_moments(
    prefix: str, optimizer: torch.optim.Optimizer, arrays: Mapping[str, Array]
) -> None:
    """Load the moments that `flat_moments` stored under this prefix. Ignore all other arrays."""
    state_dict = optimizer.state_dict()
    for key, array in arrays.items():
        if key.startswith(f"{prefix}/"):
            _, parameter_index, name = key.split("/")
            moments = state_dict["state"].setdefault(int(parameter_index), {})
            moments[name] = torch.tensor(array)
    optimizer.load_state_dict(state_dict)
