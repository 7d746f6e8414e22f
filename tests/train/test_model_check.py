"""A model is refused where it would play otherwise than it learnt, and only there.

`make test-versions` also runs this on the oldest Stable-Baselines3, whose saved state it reads.
"""

import io
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TransformObservation
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from d2d_baselines import LearningCurve, evaluate
from d2d_env import InputError, Scenario, batch_env
from d2d_train import as_policy, make_vec_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* has levels, so each pair")


def small():
    return {"seed": 0, "policy_kwargs": {"net_arch": [4]}}


def learnt(algorithm, env):
    """Return a model that has stopped learning in the middle of an episode."""
    if algorithm is SAC:
        model = SAC("MlpPolicy", env, buffer_size=500, learning_starts=10**6, **small())
        return model.learn(47 * env.num_envs)
    return A2C("MlpPolicy", env, n_steps=47, **small()).learn(1)


def loaded(model, **options):
    """Return the model after saving it and loading it with these options."""
    file = io.BytesIO()
    model.save(file)
    return type(model).load(file, **options)


def reloaded(normaliser, env):
    """Return a pickled copy of the normaliser, around another environment."""
    twin = pickle.loads(pickle.dumps(normaliser))
    twin.set_venv(env)
    return twin


def score(model, env):
    return evaluate(model, env, 1, check_knows=False)["network_ee"].mean


def gym_rows(name, **options):
    return DummyVecEnv([lambda: gymnasium.make(f"D2D/{name}", **options)])


ENVS = {
    "version 0": lambda: make_vec_env(role="all", version=0, seed=0),
    "version 1": lambda: make_vec_env(role="all", seed=0),
    "one pair": lambda: gym_rows("Pair-v0"),
    "moving controller": lambda: gym_rows("Central-v0", scenario="urban-mobile"),
    "no limits": lambda: make_vec_env("gaussian", seed=0),
}
each_model = pytest.mark.parametrize("algorithm", [A2C, SAC])
each_env = pytest.mark.parametrize("make", ENVS.values(), ids=ENVS)


@each_model
@each_env
def test_a_model_that_learnt_normalised_needs_its_own_statistics(algorithm, make):
    env = VecNormalize(make())
    model = learnt(algorithm, env)
    expected = score(model, env)
    fresh = VecNormalize(make())
    restored = reloaded(env, make())
    fresh.reset()
    restored.training = False
    restored.reset()

    for form in (model, loaded(model)):
        assert score(form, restored) == expected
        for wrong in (make(), VecNormalize(make(), norm_obs=False), VecNormalize(make()), fresh):
            with pytest.raises(InputError, match=r"normali.*VecNormalize\.load"):
                score(form, wrong)
    assert score(loaded(model, env=restored), restored) == expected
    with pytest.raises(InputError, match="other statistics"):
        score(loaded(model, env=fresh), fresh)


@each_model
@each_env
@pytest.mark.parametrize("scales_rewards", [False, True])
def test_a_model_that_learnt_on_plain_observations_plays_on_those(algorithm, make, scales_rewards):
    env = VecNormalize(make(), norm_obs=False) if scales_rewards else make()
    model = learnt(algorithm, env)
    used = VecNormalize(make())
    learnt(algorithm, used)

    for form in (model, loaded(model)):
        assert score(form, make()) == score(form, env) == score(model, env)
        # Where no number is constant, a loaded model may leave no sign of which it had.
        if form is model or make in (ENVS["version 1"], ENVS["one pair"]):
            with pytest.raises(InputError, match="Take VecNormalize away"):
                score(form, used)
    assert score(loaded(model, env=env), env) == score(model, env)


def test_a_model_that_was_loaded_into_a_plain_environment_is_asked_for_its_normaliser():
    model = loaded(learnt(A2C, VecNormalize(make_vec_env())), env=make_vec_env())
    with pytest.raises(InputError, match="learnt under a VecNormalize, and here is none"):
        score(model, make_vec_env())


def test_statistics_that_were_frozen_early_are_still_its_own():
    env = VecNormalize(make_vec_env(seed=0))
    env.reset()
    env.training = False
    stacked = VecFrameStack(env, 2)
    model = learnt(A2C, stacked)
    again = VecFrameStack(reloaded(env, make_vec_env()), 2)
    assert score(loaded(model), again) == score(model, stacked)


@each_model
def test_gymnasiums_normaliser_is_held_to_the_same(algorithm):
    def make():
        return NormalizeObservation(gymnasium.make("D2D/Pair-v0"))

    env = make()
    model = learnt(algorithm, DummyVecEnv([lambda: env]))
    fresh = make()
    fresh.reset()

    for form in (model, loaded(model)):
        assert score(form, env) == score(model, model.get_env())
        for wrong, said in ((fresh, "other statistics"), (env.env, "observation space")):
            with pytest.raises(InputError, match=said):
                score(form, wrong)


@pytest.mark.parametrize(
    ("learnt_with", "played_with", "said"),
    [
        ({}, {"role": "all"}, "role=pair"),
        ({"version": 1}, {"version": 1, "role": "cellular"}, "role=pair"),
        ({}, {"guard": True}, "guard=False"),
        ({"guard": "feasible"}, {"guard": True}, "guard='feasible'"),
        ({"levels": 2}, {"levels": [0.01, 0.1]}, "levels=2"),
        ({}, {"version": 0}, "the observation space"),
    ],
)
def test_scoring_curves_and_the_export_refuse_other_options(
    tmp_path, learnt_with, played_with, said
):
    model = learnt(A2C, make_vec_env(**learnt_with))
    env = make_vec_env(**played_with)
    curve = LearningCurve(tmp_path, env, 1)
    for form in (model, loaded(model)):
        for use in (score, as_policy, lambda model, _: curve.add(1, model)):
            with pytest.raises(InputError, match=f"learnt with {said}"):
                use(form, env)


def test_options_that_leave_the_score_right_are_not_refused():
    model = learnt(A2C, make_vec_env(role="all", version=1))
    for env in (make_vec_env(version=1, reward="team"), gymnasium.make("D2D/Cellular-v1")):
        assert score(model, env) == score(loaded(model), env)

    # The model goes on under a guard, though its space is still that of its first environment.
    guarded = make_vec_env(role="all", version=1, guard=True)
    model.set_env(guarded)
    assert score(model.learn(1), guarded) > 0

    with pytest.warns(UserWarning, match="guard has no effect"):
        idle_guard = make_vec_env("gaussian", role="all", guard=True)
    model = learnt(A2C, make_vec_env("gaussian"))
    assert score(loaded(model), idle_guard) == score(model, model.get_env())


def test_a_model_that_learnt_under_an_action_wrapper_needs_it():
    env = gymnasium.make("D2D/Pair-v0")
    model = loaded(learnt(A2C, RescaleAction(env, np.float32(0), np.float32(1))))
    with pytest.raises(InputError, match="the action space"):
        score(model, env)


def test_a_model_needs_an_environment_of_rows_and_is_told_if_it_is_untrained():
    model = A2C("MlpPolicy", make_vec_env(), **small())
    with pytest.raises(InputError, match="gives a dict by role"):
        score(model, batch_env(2))
    with pytest.raises(InputError, match=r"evaluate\(policy, env\).*as_policy"):
        score(model, "paper")
    for use in (score, as_policy):
        with pytest.warns(UserWarning, match="untrained"):
            use(model, make_vec_env())
    model.make_env = make_vec_env
    assert score(model.learn(1), "paper") == score(model.policy, make_vec_env())


@pytest.mark.parametrize(
    ("file", "options", "is_labelled"),
    [
        ("v2/model.zip", {"version": 0}, False),
        ("scores/pair.zip", {"version": 0}, True),
        ("v4/scored/model.zip", {"version": 1, "guard": "feasible"}, True),
    ],
)
def test_a_model_that_an_earlier_release_saved_opens(root, file, options, is_labelled):
    model = PPO.load(root / "tests/stored" / file)
    env = make_vec_env(**options)
    assert score(as_policy(model, env), "paper") == pytest.approx(score(model, env), rel=1e-4)
    if is_labelled:
        with pytest.raises(InputError, match="learnt with guard"):
            score(model, make_vec_env(**options | {"guard": True}))


def noisy_pair():
    random = np.random.default_rng(0)

    def with_noise(observation):
        return observation + random.normal(0, 0.01, observation.shape).astype(np.float32)

    return DummyVecEnv(
        [lambda: TransformObservation(gymnasium.make("D2D/Pair-v0"), with_noise, None)]
    )


@each_model
@pytest.mark.parametrize(
    "make",
    [
        noisy_pair,
        lambda: VecNormalize(noisy_pair(), norm_obs=False),
        lambda: VecFrameStack(ENVS["moving controller"](), 2),
        lambda: VecNormalize(gym_rows("Central-v0", scenario=Scenario(n_pairs=1, n_channels=1))),
    ],
)
def test_a_loaded_model_is_never_refused_where_it_learnt(algorithm, make):
    env = make()
    assert score(loaded(learnt(algorithm, env)), env) > 0


@each_model
def test_clipping_to_one_is_not_taken_for_plain_observations(algorithm):
    env = VecNormalize(ENVS["version 1"](), clip_obs=1.0)
    model = loaded(learnt(algorithm, env))
    assert score(model, env) > 0
    with pytest.raises(InputError, match="no VecNormalize"):
        score(model, env.venv)


def test_loading_into_an_environment_is_not_learning_there():
    model = learnt(A2C, VecNormalize(make_vec_env()))
    with pytest.raises(InputError, match="no VecNormalize"):
        score(loaded(model, env=make_vec_env(), force_reset=False), make_vec_env())


def test_each_checkpoint_plays_under_its_own_statistics(tmp_path):
    model = SAC("MlpPolicy", VecNormalize(make_vec_env(version=1)), buffer_size=500, **small())
    model.learn(100, CheckpointCallback(4, tmp_path, "at", save_vecnormalize=True))
    for steps in range(20, 101, 20):
        file = tmp_path / f"at_vecnormalize_{steps}_steps.pkl"
        env = VecNormalize.load(file, make_vec_env(version=1))
        assert score(SAC.load(tmp_path / f"at_{steps}_steps"), env) > 0


def test_a_loaded_model_that_went_on_under_another_guard_is_told_how_to_say_so():
    model = learnt(A2C, make_vec_env(guard=True))
    env = make_vec_env()
    model.set_env(env)
    expected = score(model.learn(1), env)
    again = loaded(model)

    with pytest.raises(InputError, match=r"model\.observation_space = env\.observation_space"):
        score(again, env)
    again.observation_space = env.observation_space
    assert score(again, env) == expected
