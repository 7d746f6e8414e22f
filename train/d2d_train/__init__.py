"""Learning in d2d-env, on Stable-Baselines3. Needs the extra `train`."""

from importlib.util import find_spec

if not (find_spec("stable_baselines3") and find_spec("tensorboard")):
    raise ModuleNotFoundError(
        'Training needs the extra "train". In a clone of d2d-env, run: pip install ".[train]"',
        name="stable_baselines3",
    )

from d2d_train.callback import CurveCallback
from d2d_train.export import as_policy
from d2d_train.run import train
from d2d_train.settings import TrainingSettings
from d2d_train.vec_env import make_vec_env

__all__ = ["CurveCallback", "TrainingSettings", "as_policy", "make_vec_env", "train"]
