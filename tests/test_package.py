import ast
import subprocess
import sys
from pathlib import Path

import twosettle

PACKAGE = Path(twosettle.__file__).parent
LAYERS = [{"market", "data"}, {"forecasting", "envs"}, {"agents"}, {"train", "evaluate"}, {"cli"}]


def test_the_package_and_its_command_load_no_heavy_library():
    script = "import sys, twosettle, twosettle.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"cvxpy", "statsmodels", "numba", "torch", "pandas", "matplotlib"} & set(loaded.split())


def test_every_public_name_resolves():
    assert {"Agent", "check_agent", "compare"} <= set(twosettle.__all__)
    assert all(getattr(twosettle, name) for name in twosettle.__all__)


def test_imports_run_one_way():
    rank = {part: place for place, layer in enumerate(LAYERS) for part in layer}
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = rank.get(path.relative_to(PACKAGE).parts[0], len(LAYERS) if path.stem == "__main__" else -1)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("twosettle."):
                upward += [(path.name, node.module)] * (rank.get(node.module.split(".")[1], -1) > own)
    assert upward == []
