"""A benchmark for bidding homes with PV and batteries into a two-settlement electricity market.

The public names are listed in `__init__.pyi` and load on first use, which keeps the import quick.
"""

import gymnasium
import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

gymnasium.register("twosettle/Aggregator-v0", entry_point="twosettle.envs:AggregatorEnv")
