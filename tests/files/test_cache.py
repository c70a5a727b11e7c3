import os

import numpy as np
import pytest

from tests.evaluate.agents import Steady
from tests.toys import noisy_dataset
from twosettle import compare
from twosettle.evaluate.report import pictures
from twosettle.files import cache
from twosettle.files.cache import Cached
from twosettle.forecasting import Sarima, sarima_fit


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TWOSETTLE_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_content_comes_back_only_for_the_same_inputs_libraries_and_code(monkeypatch):
    Cached([1], ["numpy"]).write(b"kept")
    assert Cached([1], ["numpy"]).read() == b"kept"
    assert Cached([2], ["numpy"]).read() is None
    with monkeypatch.context() as patch:
        patch.setattr(cache, "_version_of", lambda library: "0.0")
        assert Cached([1], ["numpy"]).read() is None
    for code in ("edited", None):
        monkeypatch.setattr("twosettle.source_code.package_hash", lambda code=code: code)
        assert Cached([1], ["numpy"]).read() is None


def test_a_damaged_file_or_an_unusable_folder_only_costs_time(folder, monkeypatch):
    Cached([1], []).write(b"kept")
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert Cached([1], []).read() is None
    monkeypatch.chdir(folder)
    for unusable in (str(file / "below-a-file"), ""):
        monkeypatch.setenv("TWOSETTLE_CACHE_DIR", unusable)
        Cached([1], []).write(b"kept")
        assert Cached([1], []).read() is None and list(folder.iterdir()) == [file]


def test_the_oldest_files_make_room_and_foreign_ones_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    (folder / "mine.txt").write_bytes(bytes(5000))
    for number in range(3):
        Cached([number], []).write(bytes(1000))
        for file in folder.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 10))
    assert [Cached([number], []).read() is not None for number in range(3)] == [False, True, True]
    assert (folder / "mine.txt").exists()


def test_a_later_process_forecasts_the_same_without_fitting(monkeypatch):
    days, first, later = noisy_dataset(8, seed=77).rt_price, Sarima(), Sarima()
    first.fit(days)
    monkeypatch.setattr(sarima_fit, "_outcomes", {})
    monkeypatch.setattr(sarima_fit, "estimate", lambda *_: "it was estimated again")
    later.fit(days)
    np.testing.assert_array_equal(later.forecast(days), first.forecast(days))
    assert later.fit_request(days + 1).outcome() == "it was estimated again"


def test_pictures_are_drawn_again_exactly_when_the_results_differ(monkeypatch):
    drawn = []

    def draw(results, episode):
        from matplotlib.figure import Figure

        drawn.append(results)
        yield "title", str(len(drawn)), Figure()

    def caption(results):
        return pictures.episode_pictures(results, results.setup.episode())[0].caption

    monkeypatch.setattr(pictures, "_of_an_episode", draw)
    first, again = (compare("idle", noisy_dataset(), train_days=8, workers=1) for _ in range(2))
    other = compare({"idle": Steady(1.0)}, noisy_dataset(), train_days=8, workers=1)
    assert [caption(first), caption(again), caption(other)] == ["1", "1", "2"]
    first.ledger.loc[5, "stored_kwh"] += 1
    assert caption(first) == "3"
