"""The command `d2d paper`, which repeats the study of Zhou et al., arXiv 1405.1963."""

from pathlib import Path
from typing import Annotated

from typer import Option

from d2d_cli import options

_RECORD_FILE = "paper.json"

_EXACT_GAINS_REASON = "the paper's game is played on exact gains that hold, per hertz"
# The scenario's fields that have no effect on the paper's game, each with the reason.
_FIELDS_UNUSED_BY_PAPER = {
    "speed_m_per_s": _EXACT_GAINS_REASON,
    "pilots": _EXACT_GAINS_REASON,
    "measurement_noise_db": _EXACT_GAINS_REASON,
    "measurement_delay_steps": _EXACT_GAINS_REASON,
    "bandwidth_hz": _EXACT_GAINS_REASON,
    "max_cycles": "the paper's game has rounds of its own",
}


def paper(
    scenario: options.Scenario = None,
    changes: options.Set = None,
    drops: options.Drops = None,
    seed: options.Seed = 0,
    out: Annotated[Path, Option(help="A folder for the figures and data.")] = Path("results/paper"),
    as_json: options.Json = False,
) -> None:
    """Redraw the paper's figures, and check its claims and limiting cases."""
    from d2d_baselines.paper.study import study_paper
    from d2d_baselines.versions import installed_versions
    from d2d_cli import console
    from d2d_cli.inputs import parse_changes, read_scenario
    from d2d_cli.progress import progress
    from d2d_cli.report.paper_report import STUDY_FILES, files_of_study, show_verdicts
    from d2d_env.errors import counted
    from d2d_env.files.output import claim_folder
    from d2d_env.scenario.unused import refuse_unused, unused_fields

    played_scenario = read_scenario(scenario, changes)
    n_drops = drops or options.DEFAULT_N_DROPS
    unused = unused_fields(played_scenario) | _FIELDS_UNUSED_BY_PAPER
    refuse_unused(parse_changes(changes), unused)

    with claim_folder(out, "paper") as output:
        output.check_may_write([_RECORD_FILE, *STUDY_FILES])
        console.note(
            f"Playing the paper's game and its six limiting cases on {counted(n_drops, 'drop')}."
        )
        with progress("Playing"):
            study = study_paper(played_scenario, n_drops, seed)

        record = {
            "format": "d2d-paper",
            "version": 1,
            "versions": installed_versions(),
            "scenario": played_scenario.model_dump(mode="json"),
            "seed": seed,
            "n_drops": n_drops,
            **study,
        }
        if as_json:
            console.show_json(record)
        else:
            show_verdicts(study)
        output.write({_RECORD_FILE: console.json_text(record), **files_of_study(study)})
    console.note(f"Wrote the figures and their data to {out}.")
