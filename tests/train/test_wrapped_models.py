import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from tests.toys import noisy_dataset
from twosettle import ModelAgent, compare
from twosettle.errors import InputError
from twosettle.train import ShapedReward, as_vec_env

sb3 = pytest.importorskip("stable_baselines3")

MARKET = {"data": noisy_dataset(12), "train_days": 10}
NAME = "twosettle/Aggregator-v1"


def moves(model, env):
    return compare(ModelAgent(model, env), workers=1, **MARKET).ledger["battery_kwh"].to_numpy()


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.TransformAction(env, np.negative, None),
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda _: wrappers.vector.NormalizeObservation(gym.make_vec(NAME, 2, **MARKET)),
    ],
)
def test_a_wrapper_that_the_agent_would_drop_is_refused(wrap):
    with pytest.raises(InputError, match="changes observations or actions"):
        ModelAgent(np.sum, wrap(gym.make(NAME, **MARKET)))


def test_it_is_refused_too_if_only_the_model_knows_of_it():
    env = gym.make(NAME, **MARKET)
    with pytest.raises(InputError, match="wrapped in NormalizeObservation"):
        ModelAgent(sb3.PPO("MlpPolicy", wrappers.NormalizeObservation(env), device="cpu"), env)


def test_a_model_sees_what_its_normaliser_made_of_the_observations(tmp_path):
    envs = gym.make_vec(NAME, 4, **MARKET)
    normalised = sb3.common.vec_env.VecNormalize(as_vec_env(ShapedReward(envs)))
    model = sb3.PPO("MlpPolicy", normalised, n_steps=16, seed=0, device="cpu").learn(64)
    model.save(tmp_path / "model")
    loaded = sb3.PPO.load(tmp_path / "model", device="cpu")

    by_hand = moves(lambda seen: model.predict(normalised.normalize_obs(seen), deterministic=True)[0], envs)
    np.testing.assert_array_equal(moves(model, envs), by_hand)
    np.testing.assert_array_equal(moves(loaded, normalised), by_hand)
    assert not np.allclose(moves(loaded, envs), by_hand)
