"""A trained policy's network, in NumPy alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twosettle.arrays import Floats

Weights = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers with ReLU between them, from an observation to an action in [-1, 1]."""

    layers: tuple[tuple[Weights, Weights], ...]
    """The matrix, as inputs by outputs, and the bias of each."""
    squashed: bool
    """Whether the output goes through tanh, as in SAC, or is clipped, as in PPO."""

    def __call__(self, observation: NDArray[np.float32]) -> Floats:
        *hidden, (last_matrix, last_bias) = self.layers
        values = observation.astype(np.float64)
        for matrix, bias in hidden:
            values = np.maximum(values @ matrix + bias, 0.0)
        output: Floats = values @ last_matrix + last_bias
        return np.tanh(output) if self.squashed else output.clip(-1.0, 1.0)

    def is_sound(self, inputs: int, outputs: int) -> bool:
        """Whether finite layers lead from `inputs` numbers to `outputs`."""
        for matrix, bias in self.layers:
            if bias.ndim != 1 or matrix.shape != (inputs, len(bias)):
                return False
            if not (np.isfinite(matrix).all() and np.isfinite(bias).all()):
                return False
            inputs = len(bias)
        return inputs == outputs
