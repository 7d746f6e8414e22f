"""The checks that refuse training settings which the algorithm or the task cannot use."""

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_env import InputError
from d2d_train.settings import APG_SETTINGS, TrainingSettings

_PPO_ONLY_SETTINGS = ("discount", "mix", "answers")


def check_settings_fit(settings: TrainingSettings, task: str) -> None:
    """Raise if the completed settings ask for something that the algorithm or the task lacks."""
    if settings.algo == "apg":
        _check_only_apg_settings(settings, task)
    if settings.algo != "ppo":
        _check_no_ppo_settings(settings)
    _check_aids_fit_task(settings, task)


def _check_only_apg_settings(settings: TrainingSettings, task: str) -> None:
    """Raise if a setting that apg does not take differs from its default."""
    defaults = TrainingSettings(algo="apg").completed(task)
    # `objective` and `cellular_weight` change the default reward. They are checked first, so that
    # the error names the setting that the user gave, and not the reward.
    for name in ("objective", "cellular_weight", *TrainingSettings.model_fields):
        value = getattr(settings, name)
        if name not in APG_SETTINGS and value != getattr(defaults, name):
            raise InputError(
                f"apg does not take {name} = {value!r}. It trains all UEs for the network EE, "
                f"and takes only: {', '.join(APG_SETTINGS)}. Leave {name} out, or use "
                'algo = "ppo".'
            )


def _check_no_ppo_settings(settings: TrainingSettings) -> None:
    for name in _PPO_ONLY_SETTINGS:
        if getattr(settings, name):
            raise InputError(f'Only PPO takes {name}. Leave it out, or use algo = "ppo".')


def _check_aids_fit_task(settings: TrainingSettings, task: str) -> None:
    """Raise if an aid is switched on without the task, or the other settings, that it needs."""
    task_settings = BENCHMARKS[task].own_settings

    if settings.blind and "blind" not in task_settings:
        raise InputError(
            "blind needs the mean gain, which a task such as the delivery shows. Leave it out."
        )

    can_show_plans = "plans" in task_settings and settings.features and not settings.blind
    if settings.plans and not can_show_plans:
        raise InputError(
            "plans are features of a delivery's payload and channel. Leave out plans, or use "
            "it in a delivery, with features and without blind."
        )

    if settings.step_share != 1 and "step_share" not in task_settings:
        raise InputError(
            f"step_share damps a steady power on every channel, which a UE of the task "
            f"{task!r} does not have. Leave it out."
        )

    reward_charges_ee = settings.reward == "difference" and settings.objective == "ee"
    can_charge_answers = "answers" in task_settings and settings.neighbours and reward_charges_ee
    if settings.answers and not can_charge_answers:
        raise InputError(
            "answers needs neighbours, and the game's difference reward for EE. Leave it out."
        )
