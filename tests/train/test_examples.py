import runpy
import sys

import pytest

from d2d_baselines import evaluate
from d2d_env import PRESETS
from support import run_example


@pytest.mark.slow
def test_the_example_by_hand_ends_with_less_regret(root, tmp_path):
    run_example([sys.executable, root / "train/examples/by_hand.py"], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "scenario", "objective", "least"),
    [
        ("with_sb3.py paper 0 out 5e5", "paper", "ee", 1.08),
        ("with_dqn.py 0 out 1e5", "downlink", "rate", 0.8),
        ("one_channel_dqn.py 0 out 6e4", "one-channel", "ee", 0.85),
    ],
)
def test_short_runs_of_the_stock_recipes_learn(
    root, tmp_path, monkeypatch, words, scenario, objective, least
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", words.split())
    monkeypatch.setattr(  # The script's own score is only printed.
        "d2d_baselines.evaluate",
        lambda model, env, *_, **__: evaluate(model, env, 1, check_knows=False),
    )
    runpy.run_path(f"{root}/train/examples/{sys.argv[0]}", run_name="__main__")

    n_drops = 20 if objective == "rate" else 300
    result = evaluate(tmp_path / "out", scenario, n_drops, objective=objective)
    assert result[result.ranked_by].mean > least
    assert not result.marked


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_short_run_of_stock_ppo_on_version_1_beats_an_untrained_network(
    root, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["selfish_ppo.py", "paper", "0", "32000", "out"])
    monkeypatch.setattr("d2d_baselines.evaluate", lambda *_: "")  # Its 1,000 drops come singly.
    runpy.run_path(f"{root}/train/examples/selfish_ppo.py", run_name="__main__")

    result = evaluate(tmp_path / "out", "paper", 300)
    # A network that holds the start has a regret of about 7% and 48%.
    assert result["pair_regret"].mean < 0.06
    assert result["cellular_regret"].mean < 0.2


@pytest.mark.slow
def test_the_graph_network_learns_to_match_wmmse(root):
    learn = runpy.run_path(f"{root}/train/examples/graph_network.py")["learn"]
    scenario = PRESETS["gaussian"]

    def wmmse_ratio(n_batches):
        policy = learn(scenario, n_batches=n_batches)
        return evaluate(policy, scenario, 200, objective="rate")["wmmse_ratio"].mean

    before = wmmse_ratio(n_batches=1)
    after = wmmse_ratio(n_batches=200)
    assert before < 0.9 < 0.97 < after
