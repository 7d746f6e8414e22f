"""BenchMARL: stock IPPO, MAPPO or MASAC, with none of our aids.

python with_benchmarl.py [ALGORITHM SCENARIO SEED FRAMES SCORES.json [REWARD [GAMMA]]]

With the reward "scaled", it learns in version 1.
"""

import json
import sys
import tempfile
from pathlib import Path

import torch
from benchmarl.algorithms import IppoConfig, MappoConfig, MasacConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import d2d_env
from d2d_baselines import evaluate
from d2d_baselines.benchmarl import D2DTask, ExperimentPolicy

DEFAULTS = ("ippo", "paper", "0", "24000", "", "scaled", "0.99")
arguments = *sys.argv[1:], *DEFAULTS[len(sys.argv) - 1 :]
algorithm, scenario, seed, n_frames, out, reward, gamma = arguments
ALGORITHMS = {"ippo": IppoConfig, "mappo": MappoConfig, "masac": MasacConfig}
torch.set_num_threads(1)
d2d_env.set_threads(1)

config = ExperimentConfig.get_from_yaml()
config.max_n_frames, config.gamma = int(n_frames), float(gamma)
# BenchMARL's defaults suit 3 million frames. For a short run: a higher rate, and fewer updates.
config.lr = 1e-3
config.on_policy_n_minibatch_iters = 4
config.off_policy_n_optimizer_steps = 200
config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 300
config.evaluation, config.render, config.loggers, config.create_json = False, False, [], False
model = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)

with tempfile.TemporaryDirectory() as config.save_folder:
    method = ALGORITHMS[algorithm].get_from_yaml()
    # With no guard, only a penalty keeps a team from muting its cellular UEs.
    task = D2DTask(
        scenario,
        reward=reward,
        qos_penalty=300 if reward == "difference" else 0,
        version=int(reward == "scaled"),
    )
    experiment = Experiment(task, method, model, int(seed), config)
    before = evaluate(ExperimentPolicy(experiment), scenario, n_drops=200)
    experiment.run()
    after = evaluate(ExperimentPolicy(experiment), scenario, n_drops=2000 if out else 200)

print(after)
for role in ("pair", "cellular"):
    print(f"{role} regret: {before[f'{role}_regret']:.4f} -> {after[f'{role}_regret']:.4f}")
if out:
    means = {name: estimate.mean for name, estimate in after.metrics.items()}
    Path(out).write_text(json.dumps({"version": 1, "marked": after.marked, **means}))
