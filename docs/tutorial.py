# %% [markdown]
# # Tutorial
#
# You will look at one network, write a policy by hand, train one with PPO, and draw a figure for a
# paper. That takes about ten minutes to read, and two to compute. To run it as a
# [notebook](tutorial.ipynb), use `pip install ".[train,notebook]"` and then `jupyter lab`.
#
# **The problem.** Eight [UEs](glossary.md#ue), or user devices, share three radio channels. Five
# are D2D *pairs*: a transmitter with a receiver close by, on all three channels. The other three
# send to the base station, on one channel each. Every UE picks its transmit powers, and earns its
# energy efficiency ([EE](glossary.md#ee)): its rate over the power that it consumes. Its signal is
# interference to everyone else, which makes this a game.

# %%
import matplotlib.pyplot as plt
import numpy as np
import torch
from stable_baselines3 import PPO

import d2d_baselines
import d2d_env
import d2d_train

plt.rcParams.update({"figure.figsize": (5, 3), "figure.dpi": 110})

# %% [markdown]
# ## 1. One drop
#
# A [drop](glossary.md#drop) is one random network: where the UEs stand, and how each link fades.
# An episode plays one drop for 20 steps. Here the paper's policy, `dinkelbach`, plays every UE.

# %%
env = d2d_env.parallel_env("paper", render_mode="rgb_array")
policy = d2d_baselines.make_policy("dinkelbach", env.scenario)
observations, infos = env.reset(seed=0)
while env.agents:
    observations, rewards, *_ = env.step(policy(observations))

plt.figure(figsize=(8, 4)).add_axes((0, 0, 1, 1)).imshow(env.render())
plt.axis("off")
plt.show()

# %% [markdown]
# A pair's link is so short that it needs little power. A cellular UE is far from the station, and
# needs much more.
#
# How did `pair_0` choose? It observes each channel's [floor](glossary.md#floor): interference plus
# noise, over its own gain. A power `p` then gives a rate of `log2(1 + p / floor)`.
#
# EE is a ratio, which Dinkelbach's iteration maximises. It guesses the EE `q`, finds the powers
# that maximise `rate - q * consumption`, and takes their EE as its next guess. The result is the
# UE's [best response](glossary.md#best-response).

# %%
seen = d2d_env.decode_observation("paper", observations["pair_0"])
found = d2d_baselines.dinkelbach(
    seen.floor_w,
    circuit_w=0.02,  # a pair has two devices
    pa_efficiency=0.35,  # of its power amplifier
    max_power_w=0.2,
    min_rate=0.5,
)
print("Its best response, mW:", (1e3 * found.powers_w).round(2))
print("What it sent, mW:     ", (1e3 * env.powers_w[:, 0]).round(2))

plt.plot(found.q_trace[: found.iterations + 1], "o-")
plt.gca().set(xlabel="iteration", ylabel="q, bit/J/Hz")
plt.show()

# %% [markdown]
# It sent its best response, as did every UE. So nobody can do better alone: this is the Nash
# [equilibrium](glossary.md#equilibrium).
#
# ## 2. A policy by hand
#
# A policy maps each agent's observation to its action. This one ignores what it observes, and
# sends 1 mW on each channel of a pair, and 20 mW from a cellular UE.


# %%
def by_hand(observations):
    watts = {"pair": [0.001, 0.001, 0.001], "cellular": [0.02]}
    return {agent: watts[agent.split("_")[0]] for agent in observations}


in_watts = d2d_env.ActionsInWatts(d2d_env.parallel_env("paper"))
result = d2d_baselines.evaluate(by_hand, in_watts, n_drops=200)
for metric in ("pair_regret", "cellular_regret", "cellular_outage"):
    print(f"{metric}: {result[metric].mean:.1%}")

# %% [markdown]
# [Regret](glossary.md#regret) is the share of EE that a UE loses by not playing its best response.
# It is 0 at the equilibrium. The pairs lose little, because EE is flat near its peak.
#
# [Outage](glossary.md#outage) is the share of UEs that miss their minimum rate. The equilibrium
# has about 1% for cellular UEs, so one fixed power is not good enough for them. Always read the
# two together: a UE can raise its EE by missing its rate.
#
# ## 3. PPO
#
# Now let the UEs learn. [Version 1](versions.md) is the same game, made for learners: an action
# raises or lowers a power by up to 5 dB, and rewards are near 1. All UEs share one neural network,
# and each acts on its own observation. We want each step's best response, so the discount is 0.

# %%
torch.set_num_threads(1)  # more can be far slower on a busy machine
env = d2d_train.make_vec_env("paper", role="all")
settings = {"learning_rate": 1e-3, "batch_size": 256, "gamma": 0}
model = PPO("MlpPolicy", env, seed=0, **settings)

steps = []
results = []
for _ in range(10):
    model.learn(32_000, reset_num_timesteps=False)
    result = d2d_baselines.evaluate(model, env, 100, stream="validation")
    steps.append(model.num_timesteps / 1000)
    results.append(result)

for role in ("pair", "cellular"):
    regrets = [100 * each[f"{role}_regret"].mean for each in results]
    plt.semilogy(steps, regrets, "o-", label=role)
plt.gca().set(xlabel="thousands of actions taken", ylabel="regret, %")
plt.gca().yaxis.set_major_formatter("{x:g}")
plt.legend()
plt.show()

# %% [markdown]
# Both [roles](glossary.md#role) come within half a percent of their best response, from rewards
# alone. We measured that on validation drops, and the final figure uses separate test drops. In a
# script, [`CurveCallback` and `d2d curves`](libraries.md#learning-curves) do this for you.
#
# ## 4. Why the equilibrium is not the optimum
#
# A selfish UE ignores the interference that it causes. Scale the equilibrium's powers, first for
# one pair alone, and then for all UEs together.

# %%
gains = d2d_env.draw_gains("paper", n_drops=500, seed=0)
selfish_w = d2d_baselines.solve_equilibrium("paper", gains).powers_w
is_pair_0 = np.arange(6) == 0  # a channel has 5 pairs and 1 cellular UE


def ee_of_pair_0(powers_w):
    return d2d_env.measure("paper", gains, powers_w).ee[:, 0].mean()


scales = np.geomspace(0.1, 2, 30)
alone = [ee_of_pair_0(selfish_w * np.where(is_pair_0, s, 1)) for s in scales]
together = [ee_of_pair_0(selfish_w * s) for s in scales]
plt.semilogx(scales, alone, label="pair_0 alone changes")
plt.semilogx(scales, together, label="all UEs change")
plt.xticks([0.1, 0.2, 0.5, 1, 2], ["0.1", "0.2", "0.5", "1", "2"])
plt.axvline(1, color="grey", linestyle=":")
plt.xlabel("power, as a multiple of the equilibrium's")
plt.ylabel("EE of pair_0, bit/J/Hz")
plt.legend()
plt.show()

# %% [markdown]
# Alone, the pair can only lose. If all send less, it gains. The [optimum](glossary.md#optimum)
# makes the most of that: it is the highest [network EE](glossary.md#network-ee), the sum over all
# UEs, that a central planner finds while keeping their minimum rates.
#
# Learners can get most of the way, if each is charged for the harm that it does. That is the
# [difference reward](glossary.md#difference-reward), with which our agent `ppo-team` learnt.
#
# ## 5. A figure for a paper
#
# `compare` scores several policies on the same drops. The *score*, `qualified_ratio`, is network EE
# over the equilibrium's. It is [qualified](glossary.md#qualified): a gain does not count if it
# costs a UE its minimum rate. `probed-price` is the [rule to beat](glossary.md#rule-to-beat), our
# best formula among those that know only their own link.

# %%
methods = {
    "optimum": "optimum",
    "probed-price": "probed-price",
    "ppo-team": "ppo-team",
    "your PPO": d2d_train.as_policy(model),
}
sizes = [3, 5, 7, 10]
by_size = []
for n_pairs in sizes:
    scenario = d2d_env.Scenario(n_pairs=n_pairs)
    by_size.append(d2d_baselines.compare(methods, scenario, n_drops=300))

plt.figure(figsize=(3.5, 2.6), layout="constrained")  # one IEEE column
for label, marker in zip(methods, "*s^o", strict=True):
    scores = [each[label]["qualified_ratio"] for each in by_size]
    mean, low, high = np.transpose(scores)
    plt.plot(sizes, mean, marker=marker, label=label)
    plt.fill_between(sizes, low, high, alpha=0.2)
plt.gca().set(xlabel="D2D pairs", ylabel="EE over the equilibrium's")
plt.legend(fontsize=8, loc=(0.52, 0.15))
plt.savefig("score_by_size.pdf")
plt.show()

# %% [markdown]
# The bands are 95% intervals over drops. Your selfish agent stays near 1, the equilibrium.
# Cooperation gains more as the cell fills up.
#
# For a real paper, train three seeds or more, and use 1,000 drops. `d2d bench --out` and
# `d2d sweep` then write such figures and LaTeX tables for you.
#
# Next: [train with your own library](libraries.md), [score a policy](benchmark.md), or
# [give each pair one channel](one_channel.md).
