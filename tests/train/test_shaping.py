import gymnasium as gym
import numpy as np
import pytest

from tests.toys import LOSSLESS, noisy_dataset, toy_dataset
from twosettle.errors import InputError
from twosettle.train import ShapedReward


@pytest.mark.parametrize("name", ["twosettle/Aggregator-v0", "twosettle/Bidding-v0"])
def test_shaping_changes_the_reward_and_nothing_else(name):
    plain, inner = (gym.make_vec(name, 3, data=noisy_dataset(), episode_days=2) for _ in range(2))
    shaped = ShapedReward(inner)
    plain.reset(seed=0), shaped.reset(seed=0)
    for step in range(100):
        actions = np.full((3, 1), np.cos(step))
        (seen, reward, *rest), (seen_too, shaped_reward, *rest_too) = (
            plain.step(actions),
            shaped.step(actions),
        )
        np.testing.assert_equal((seen, rest), (seen_too, rest_too))
        assert step or (reward != shaped_reward).all()


def test_shaped_rewards_worked_out_on_paper():
    # The day's mean price is 60 and its scale 40, so the unit is 5 kWh at 40.
    da_price = np.repeat([20.0, 100.0], 12)
    data = toy_dataset(2, da_price, da_price - 10, load_kwh=0.0)
    envs = ShapedReward(gym.make_vec("twosettle/Bidding-v0", 1, data=data, rules=LOSSLESS))
    envs.reset(seed=0)
    rewards = [envs.step([[action]])[1].item() for action in [-1.0] + [0.0] * 23 + [0.5, 0.0]]
    assert rewards[0] == pytest.approx(5 * (60 - 20) / 200)  # 5 kWh bought day-ahead, to be stored
    assert rewards[24] == pytest.approx(2.5 * (60 - 10) / 200)  # 2.5 kWh stored and not sold back
    assert rewards[1:24] + rewards[25:] == [0] * 24


def test_only_a_native_batch_can_be_shaped():
    with pytest.raises(InputError, match="make_vec"):
        ShapedReward(gym.make("twosettle/Aggregator-v0"))
