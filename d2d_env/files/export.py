"""`export_drops`: drops, and what was solved on them, for NumPy or MATLAB."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.recorded import means_of, origin_of
from d2d_env.errors import InputError
from d2d_env.files.array_file import EXPORT_MARK, EXPORT_VERSION
from d2d_env.files.output import Content, claim_file
from d2d_env.physics.links import measure
from d2d_env.scenario.arrays import check_gains
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import radio_of

_MAX_MAT_BYTES = 2**31


def check_export_name(path: Path) -> None:
    if path.suffix not in (".npz", ".mat"):
        raise InputError(f"{path}: an export's name must end in .npz or .mat.")


def export_drops(
    path: str | os.PathLike[str],
    scenario: ScenarioLike,
    gains: ArrayLike,
    powers_w: ArrayLike | None = None,
    **more_arrays: ArrayLike,
) -> None:
    """Write gains and the scenario's constants, and with powers also SINR, rate, EE and QoS.

    `export_drops(path, scenario, gains, **vars(equilibrium))` adds the certificate.

    Args:
        path: The file, which ends in .npz or .mat. It replaces only an earlier export that is
            unchanged.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        powers_w: In watts, (..., K, links).
        **more_arrays: Stored under their names.

    Notes:
        - `d2d export` writes `gains`, `powers_w`, `converged`, `residual_w`, `rounds`, `sinr`,
          `rate`, `ee`, `qos_met` and the scenario's constants. For a delivery, it writes
          whole episodes, with `ceiling_ee`, and `mean_gains` as (episode, slot, UE, receiver).
        - Names that start with `d2d_` are ours: they say which stream, layouts or traces it is of.
        - Axes keep their order, so MATLAB's `gains(d, k, tx, rx)` is ours.
    """
    check_export_name(path := Path(path))
    with claim_file(path, "export") as out:
        out.check_may_write([path.name])
        content = export_content(path, scenario, gains, powers_w, **more_arrays)
        out.write({path.name: content})


def export_content(
    path: Path,
    scenario: ScenarioLike,
    gains: ArrayLike,
    powers_w: ArrayLike | None = None,
    **more_arrays: ArrayLike,
) -> Content:
    scenario = load_scenario(scenario)
    arrays: dict[str, Any] = {
        EXPORT_MARK: EXPORT_VERSION,
        "scenario": scenario.model_dump_json(),
        "gains": check_gains(scenario, gains),
        **{name: v for name, v in radio_of(scenario)._asdict().items() if name != "owner"},
        **more_arrays,
    }
    origin = origin_of(gains)
    known = {"d2d_stream": origin.stream, "d2d_units": origin.n_independent}
    known["d2d_layouts"] = " ".join(sorted(origin.layouts))
    arrays |= {name: value for name, value in known.items() if value}
    if (means := means_of(gains)) is not None:
        arrays.setdefault("mean_gains", means)
    if powers_w is not None:
        links = measure(scenario, gains, powers_w)
        arrays |= {n: getattr(links, n) for n in ("powers_w", "sinr", "rate", "ee", "qos_met")}
    if path.suffix == ".mat" and arrays["gains"].nbytes >= _MAX_MAT_BYTES:
        raise InputError(f"{path}: a .mat array holds under 2 GB. Export fewer drops, or .npz.")
    if path.suffix == ".npz":
        return lambda scratch: np.savez(scratch, **arrays)
    import scipy.io

    return lambda scratch: scipy.io.savemat(scratch, arrays)
