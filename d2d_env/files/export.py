"""Exports drops, and any results for them, to a NumPy or MATLAB file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.recorded import mean_gains_of, origin_of
from d2d_env.errors import InputError
from d2d_env.files.array_file import EXPORT_VERSION, EXPORT_VERSION_KEY
from d2d_env.files.output import Content, claim_file
from d2d_env.physics.links import measure
from d2d_env.scenario.arrays import check_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import radio_of

_MAX_MAT_BYTES = 2**31
_MEASURED_ARRAYS = ("powers_w", "sinr", "rate", "ee", "qos_met")  # Attributes of `Links`.


def check_export_name(path: Path) -> None:
    """Raise unless the path ends in .npz or .mat."""
    if path.suffix not in (".npz", ".mat"):
        raise InputError(f"{path}: an export's name must end in .npz or .mat.")


def export_drops(
    path: str | os.PathLike[str],
    scenario: ScenarioLike,
    gains: ArrayLike,
    powers_w: ArrayLike | None = None,
    **more_arrays: ArrayLike,
) -> None:
    """Write gains and the scenario's constants. With powers, also write SINR, rate, EE and QoS.

    To store an equilibrium's powers and convergence too, pass `**vars(equilibrium)`.

    Args:
        path: The file, which ends in .npz or .mat. An existing file is replaced only if it is an
            unedited export.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Any leading axes index the drops.
        powers_w: In watts, (..., K, links).
        **more_arrays: Further arrays, each stored under its keyword.

    Notes:
        - `d2d export` writes `gains`, `powers_w`, `converged`, `residual_w`, `rounds`, `sinr`,
          `rate`, `ee`, `qos_met` and the scenario's constants. For a delivery, it writes
          whole episodes, with `ceiling_ee`, and `mean_gains` as (episode, slot, UE, receiver).
        - Names that start with `d2d_` are reserved. They record which stream, layouts or traces the
          drops come from.
        - Axes keep their order, so in MATLAB the gains are `gains(d, k, tx, rx)`.
    """
    path = Path(path)
    check_export_name(path)
    with claim_file(path, "export") as output:
        output.check_may_write([path.name])
        content = export_content(path, scenario, gains, powers_w, **more_arrays)
        output.write({path.name: content})


def export_content(
    path: Path,
    scenario: ScenarioLike,
    gains: ArrayLike,
    powers_w: ArrayLike | None = None,
    **more_arrays: ArrayLike,
) -> Content:
    """Return an export as content for `Output.write`. The arguments are those of `export_drops`."""
    scenario = load_scenario(scenario)
    arrays: dict[str, Any] = {
        EXPORT_VERSION_KEY: EXPORT_VERSION,
        "scenario": scenario.model_dump_json(),
        "gains": check_gains(scenario, gains),
        **_radio_constants(scenario),
        **more_arrays,
        **_known_origin(gains),
    }

    mean_gains = mean_gains_of(gains)
    if mean_gains is not None:
        arrays.setdefault("mean_gains", mean_gains)
    if powers_w is not None:
        links = measure(scenario, gains, powers_w)
        arrays |= {name: getattr(links, name) for name in _MEASURED_ARRAYS}

    return _file_writer(path, arrays)


def _radio_constants(scenario: Scenario) -> dict[str, Any]:
    constants = radio_of(scenario)._asdict()
    del constants["owner"]
    return constants


def _known_origin(gains: ArrayLike) -> dict[str, Any]:
    """Return the `d2d_` variables that record the gains' origin, except any that are unknown."""
    origin = origin_of(gains)
    values = {
        "d2d_stream": origin.stream,
        "d2d_units": origin.n_independent,
        "d2d_layouts": " ".join(sorted(origin.layouts)),
    }
    return {key: value for key, value in values.items() if value}


def _file_writer(path: Path, arrays: dict[str, Any]) -> Content:
    """Return a function that saves the arrays in the format given by the suffix of `path`."""
    if path.suffix == ".npz":
        return lambda scratch_path: np.savez(scratch_path, **arrays)

    if path.suffix == ".mat" and arrays["gains"].nbytes >= _MAX_MAT_BYTES:
        raise InputError(f"{path}: a .mat array holds under 2 GB. Export fewer drops, or .npz.")
    import scipy.io

    return lambda scratch_path: scipy.io.savemat(scratch_path, arrays)
