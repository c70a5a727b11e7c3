"""A benchmark for bidding homes with PV and batteries into a two-settlement electricity market."""

__version__ = "0.1.0"
