"""BenchMARL: stock IPPO, MAPPO or MASAC, without the training aids of our own learner.

python with_benchmarl.py [ALGORITHM SCENARIO SEED FRAMES [REWARD [GAMMA]]]

With the reward "scaled", the script trains on version 1 of the environment.
"""

import sys
import tempfile

import torch
from benchmarl.algorithms import IppoConfig, MappoConfig, MasacConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import d2d_env
from d2d_baselines import evaluate
from d2d_baselines.benchmarl import D2DTask, ExperimentPolicy

ALGORITHMS = {"ippo": IppoConfig, "mappo": MappoConfig, "masac": MasacConfig}
N_ENVS = 300

DEFAULTS = ["ippo", "paper", "0", "24000", "scaled", "0.99"]
arguments = sys.argv[1:]
arguments += DEFAULTS[len(arguments) :]  # Missing arguments take their defaults.
algorithm, scenario, seed, n_frames, reward, gamma = arguments
torch.set_num_threads(1)
d2d_env.set_threads(1)

config = ExperimentConfig.get_from_yaml()
config.max_n_frames = int(n_frames)
config.gamma = float(gamma)

# BenchMARL's defaults suit 3 million frames. A short run needs a higher lr and fewer updates.
config.lr = 1e-3
config.on_policy_n_minibatch_iters = 4
config.off_policy_n_optimizer_steps = 200
config.on_policy_n_envs_per_worker = N_ENVS
config.off_policy_n_envs_per_worker = N_ENVS

# This script scores the policy itself, so BenchMARL need not evaluate or log.
config.evaluation = False
config.render = False
config.loggers = []
config.create_json = False

algorithm_config = ALGORITHMS[algorithm].get_from_yaml()
model_config = MlpConfig(
    num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh
)

# With no guard, only a penalty keeps a team from silencing its cellular UEs.
qos_penalty = 300 if reward == "difference" else 0
version = 1 if reward == "scaled" else 0
task = D2DTask(scenario, reward=reward, qos_penalty=qos_penalty, version=version)

with tempfile.TemporaryDirectory() as scratch_folder:
    config.save_folder = scratch_folder
    experiment = Experiment(task, algorithm_config, model_config, int(seed), config)
    before = evaluate(ExperimentPolicy(experiment), scenario, n_drops=200)
    experiment.run()
    after = evaluate(ExperimentPolicy(experiment), scenario, n_drops=200)

print(after)
for role in ("pair", "cellular"):
    metric = f"{role}_regret"
    print(f"{role} regret: {before[metric]:.4f} -> {after[metric]:.4f}")
