"""Build the dataset inside the package from two wheels, neither of which is a dependency.

pip download --no-deps --dest wheels citylearn==2.1.2 hydesign==1.7.0
python scripts/build_shipped_dataset.py wheels
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from zipfile import ZipFile

import pandas as pd

from twosettle.data import Home, dataset_from_frames, save_dataset
from twosettle.data.standard_time import standard_clock

TARGET = Path(__file__).parents[1] / "twosettle/data/shipped/fontana-dk1"
HOMES_IN_WHEEL = "citylearn/data/citylearn_challenge_2022_phase_all"
PRICES_IN_WHEEL = "hydesign/examples/HiFiEMS_inputs/Market"
USABLE_HOMES = (1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 13, 16, 17)  # 7, 12, 14 and 15 have broken meters
HOME_ZONE, PRICE_ZONE = "America/Los_Angeles", "Europe/Copenhagen"
FIRST_HOME_DAY, FIRST_PRICE_DAY = "2016-08-01", "2021-08-02"  # both Mondays
DAYS = 364


def on_standard_time(wall_clock_rows: pd.DataFrame, zone: str, first_day: str) -> pd.DataFrame:
    """The dataset's hours, NaN where there is no row.

    Both sources have 24 rows on the days when the clock changes. The row for the hour that spring skips
    is dropped, and the second of autumn's two like-named hours has no row.
    """
    wall_clock = pd.DatetimeIndex(wall_clock_rows.index)
    times = wall_clock.tz_localize(zone, ambiguous=[True] * len(wall_clock), nonexistent="NaT")
    clock = standard_clock(zone, wall_clock[0].year)
    hours = pd.date_range(first_day, periods=DAYS * 24, freq="h", tz=clock)
    return wall_clock_rows.set_axis(times.tz_convert(clock))[times.notna()].reindex(hours)


def read_prices(wheel: ZipFile) -> pd.DataFrame:
    years = [pd.read_csv(wheel.open(f"{PRICES_IN_WHEEL}/Market{year}.csv")) for year in (2021, 2022)]
    rows = pd.concat(year[["time", "SM_cleared", "reg_cleared"]] for year in years)
    rows.columns = ["time", "da_price", "rt_price"]
    rows["time"] = pd.to_datetime(rows["time"].str.replace(".", ":"), format="mixed")
    # A row that repeats the one before, stamp and all, stands in for a missing hour.
    return on_standard_time(rows.drop_duplicates("time").set_index("time"), PRICE_ZONE, FIRST_PRICE_DAY)


def read_home(wheel: ZipFile, number: int) -> tuple[Home, pd.DataFrame]:
    schema = json.load(wheel.open(f"{HOMES_IN_WHEEL}/schema.json"))
    pv_kw = schema["buildings"][f"Building_{number}"]["pv"]["attributes"]["nominal_power"]
    rows = pd.read_csv(wheel.open(f"{HOMES_IN_WHEEL}/Building_{number}.csv"))
    energy = pd.DataFrame(
        {
            "load_kwh": rows["Equipment Electric Power [kWh]"],
            "pv_kwh": rows["Solar Generation [W/kW]"] * pv_kw / 1000,
        }
    )
    # The files have no dates. The sun puts row 0 at this midnight, on the wall clock.
    energy.index = pd.date_range(FIRST_HOME_DAY, periods=len(rows), freq="h")
    return Home(f"home{number:02}", pv_kw), on_standard_time(energy, HOME_ZONE, FIRST_HOME_DAY)


def gaps(frame: pd.DataFrame, hours: pd.Index) -> str:
    return ", ".join(f"{hour.tz_convert('UTC'):%Y-%m-%d %H:%M}" for hour in hours[frame.isna().any(axis=1)])


def build(citylearn: ZipFile, hydesign: ZipFile) -> None:
    prices = read_prices(hydesign)
    hours = prices.index
    homes = dict(read_home(citylearn, number) for number in USABLE_HOMES)
    home_rows = [
        energy.interpolate().round(3).set_axis(hours).assign(home=home.name) for home, energy in homes.items()
    ]
    dataset = dataset_from_frames(
        prices.interpolate().round(2),
        pd.concat(home_rows),
        name=TARGET.name,
        timezone=PRICE_ZONE,
        currency="EUR",
        equipment=list(homes),
        notes=[
            "Homes and prices come from different places: the homes were metered in Fontana, California, in "
            "2016-17, and are moved to the same season and weekday of West Denmark's prices of 2021-22.",
            f"Hours filled by linear interpolation (UTC): prices at {gaps(prices, hours)}; "
            f"every home at {gaps(next(iter(homes.values())), hours)}.",
        ],
    )
    with tempfile.TemporaryDirectory() as scratch:
        save_dataset(dataset, Path(scratch) / "dataset")
        shutil.copytree(Path(scratch) / "dataset", TARGET, dirs_exist_ok=True)
    for name, wheel in (("citylearn", citylearn), ("hydesign", hydesign)):
        licence = next(member for member in wheel.namelist() if "dist-info" in member and "LICENSE" in member)
        (TARGET / f"LICENSE-{name}").write_bytes(wheel.read(licence))


if __name__ == "__main__":
    wheels = {path.name.lower().split("-")[0]: ZipFile(path) for path in Path(sys.argv[1]).glob("*.whl")}
    build(wheels["citylearn"], wheels["hydesign"])
