"""Running a suite into a folder."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from twosettle.errors import InputError, argument
from twosettle.evaluate.results import Results
from twosettle.evaluate.results.folder import require_writable
from twosettle.evaluate.running import run_study
from twosettle.evaluate.study import Agents, agent_specs
from twosettle.evaluate.suites.reading import load_suite


def run_benchmark(
    suite: str | PathLike[str] = "v0",
    *,
    out: str | PathLike[str],
    agents: Agents | None = None,
    only: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Results:
    """Run a suite into a folder. This is `twosettle benchmark`.

    Args:
        suite: A built-in name, or a TOML file.
        out: The results folder. Jobs that it holds already are not run again.
        agents: To run beside the suite's own, as `compare` takes them.
        only: Run `agents` in place of the suite's.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to run on.
        time_limit: The seconds that one run of one agent may take, fitting included. By default, any.
        progress: Show on standard error who is running.
    """
    results = run_suite(suite, Path(out), agents, only, workers, scheduler, time_limit, progress)
    results.save(out)
    return results


def run_suite(
    suite: str | PathLike[str],
    out: Path,
    agents: Agents | None,
    only: bool,
    workers: int | None,
    scheduler: str | None,
    time_limit: float | None,
    progress: bool,
) -> Results:
    """`run_benchmark`, short of saving."""
    if only and agents is None:
        raise InputError(
            f"{argument('only')} leaves no agent to run. Add one with {argument('agents', flag='--agent')}."
        )
    require_writable(out, "benchmark")
    study = load_suite(suite, with_agents=not only)
    added = [] if agents is None else [spec for spec in agent_specs(agents) if spec not in study.agents]
    study = replace(study, agents=agent_specs([*study.agents, *added]))
    return run_study(
        study, workers=workers, scheduler=scheduler, time_limit=time_limit, resume_in=out, progress=progress
    )
