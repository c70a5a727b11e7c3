"""A benchmark for bidding homes with PV and batteries into a two-settlement electricity market.

The public names are listed in `__init__.pyi` and load on first use, which keeps the import quick.
"""

import gymnasium
import lazy_loader

from twosettle import source_code  # noqa: F401  (notes the state of the files before any other is loaded)

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

for _name in ("Aggregator", "Bidding"):
    gymnasium.register(
        f"twosettle/{_name}-v0",
        entry_point=f"twosettle.envs:{_name}Env",
        vector_entry_point=f"twosettle.envs:Batched{_name}Env",
    )
