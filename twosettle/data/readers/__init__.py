"""Reading the downloads of market operators and meters, and making a dataset of them."""

from twosettle.data.readers.homes import read_homes
from twosettle.data.readers.importing import import_dataset
from twosettle.data.readers.prices import read_prices
from twosettle.data.tables.options import FileOptions

__all__ = ["FileOptions", "import_dataset", "read_homes", "read_prices"]
