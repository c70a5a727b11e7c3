"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    str,
    typer.Option("--data", metavar="NAME|FOLDER", help="fontana-dk1, fontana-dk1-13, or a dataset folder."),
]
Rules = Annotated[
    str, typer.Option("--rules", metavar="NAME|FILE", help="standard, realistic, paper, or a TOML file.")
]
Agents = Annotated[
    list[str] | None,
    typer.Option(
        "--agent",
        metavar="AGENT",
        help="A built-in name, FILE.py:Class, module:Class or a trained policy's folder, with options as in "
        "stochastic,keep=3. with-forecasts:AGENT fills in what the rules keep from it. "
        "Repeat it for more agents.  [default: all built-in agents]",
    ),
]
TrainDays = Annotated[int, typer.Option("--train-days", help="How many of the first days are for training.")]
Days = Annotated[
    int | None, typer.Option("--days", help="How many days to test on.  [default: all the rest]")
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="The same seed gives the same numbers.")]
Workers = Annotated[
    int | None, typer.Option("--workers", min=1, help="Processes to use.  [default: one a core]")
]
Out = Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where to write the results.")]
Seeds = Annotated[
    int, typer.Option("--seeds", min=1, help="How many seeds a random agent runs with, from --seed up.")
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        "--time-limit", metavar="SECONDS", help="Stop an agent whose run takes longer.  [default: no limit]"
    ),
]
