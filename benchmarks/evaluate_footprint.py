"""Time and peak memory of a command, all its processes together. By default, a bare `twosettle evaluate`.

    python benchmarks/evaluate_footprint.py [ARGUMENTS...]

Numba's cache starts empty, so compiling counts. Needs Linux, and psutil from the `cluster` extra.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import psutil


def memory_mb(process):
    """The processes map the same libraries. Those take memory once, and stand in every resident size."""
    try:
        sizes = [member.memory_info() for member in (process, *process.children(recursive=True))]
    except psutil.Error:  # one has just ended
        return 0, 0
    resident, libraries = sum(size.rss for size in sizes), [size.shared for size in sizes]
    return (resident - sum(libraries) + max(libraries)) / 1e6, resident / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "twosettle",
            *(sys.argv[1:] or ["evaluate"]),
            "--out",
            f"{folder}/out",
        ]
        started, samples = time.perf_counter(), []
        run = psutil.Popen(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, stdout=subprocess.DEVNULL)
        while run.poll() is None:
            samples.append(memory_mb(run))
            time.sleep(0.2)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    used, resident = map(max, zip(*samples, strict=True))
    print(f"{time.perf_counter() - started:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU")
    print(f"Peak memory: {used:.0f} MB, or {resident:.0f} MB with libraries counted in each process")
    sys.exit(run.returncode)
