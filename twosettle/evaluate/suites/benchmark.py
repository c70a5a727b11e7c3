"""Running a suite into a folder."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from twosettle.errors import InputError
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
    progress: bool = False,
) -> Results:
    """What `twosettle benchmark` does. Jobs that `out` holds already are not run again.

    `agents` run beside the suite's own, or with `only` in their place.
    """
    if only and agents is None:
        raise InputError("--only leaves no agent to run. Add one with --agent.")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and a cluster has its own. Give one of the two.")
    require_writable(Path(out), "benchmark")
    study = load_suite(suite, with_agents=not only)
    added = [] if agents is None else [spec for spec in agent_specs(agents) if spec not in study.agents]
    study = replace(study, agents=agent_specs([*study.agents, *added]))
    results = run_study(study, workers=workers, scheduler=scheduler, resume_in=Path(out), progress=progress)
    results.save(out)
    return results
