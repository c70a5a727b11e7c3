"""A dataset on disk: `dataset.toml`, `prices.csv` and `homes.csv`."""

from os import PathLike
from pathlib import Path

import pandas as pd
import tomli_w
from pydantic import Field

from twosettle.atomic import replacing_folder
from twosettle.data.dataset import Dataset, Home
from twosettle.data.frames import dataset_from_frames
from twosettle.errors import InputError
from twosettle.toml_files import Settings, checked, read_toml

DATASET_FORMAT = 1


class _Equipment(Settings):
    pv_kw: float | None = Field(default=None, ge=0, strict=True)
    battery_kwh: float | None = Field(default=None, ge=0, strict=True)


class _Description(Settings):
    name: str
    timezone: str
    currency: str
    notes: tuple[str, ...] = ()
    homes: dict[str, _Equipment] = Field(default_factory=dict)


def read_folder(folder: Path) -> Dataset:
    toml_path, price_path, home_path = (folder / name for name in ("dataset.toml", "prices.csv", "homes.csv"))
    description = checked(_Description, read_toml(toml_path, newest_format=DATASET_FORMAT), toml_path)
    return dataset_from_frames(
        _read_csv(price_path),
        _read_csv(home_path),
        name=description.name,
        timezone=description.timezone,
        currency=description.currency,
        equipment=[Home(name, sizes.pv_kw, sizes.battery_kwh) for name, sizes in description.homes.items()],
        notes=description.notes,
        sources=(str(price_path), str(home_path)),
    )


def save_dataset(dataset: Dataset, folder: str | PathLike[str], *, replace: bool = False) -> None:
    """Write a dataset folder, whole or not at all."""
    folder = Path(folder)
    if folder.exists() and not replace:
        raise InputError(f"{folder} exists. Choose a new folder, or ask to replace it.")
    description = _Description(
        name=dataset.name,
        timezone=dataset.timezone,
        currency=dataset.currency,
        notes=dataset.notes,
        homes={
            home.name: _Equipment(pv_kw=home.pv_kw, battery_kwh=home.battery_kwh) for home in dataset.homes
        },
    )
    with replacing_folder(folder) as draft:
        table = {"format": DATASET_FORMAT} | description.model_dump(exclude_defaults=True)
        (draft / "dataset.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
        for name, frame in (("prices.csv", dataset.price_frame()), ("homes.csv", dataset.home_frame())):
            frame.to_csv(draft / name, index=False, date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")


def _read_csv(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path, dtype={"home": str}, float_precision="round_trip")
    return frame.assign(time=pd.to_datetime(frame["time"], utc=True))
