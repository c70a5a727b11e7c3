from typing import Literal

import pytest
from pydantic import Field

from twosettle.errors import InputError, TwosettleWarning
from twosettle.files.settings import Settings, checked, read_toml
from twosettle.market import load_rules

CLEAN = 'name = "Köln"\nwear = 0.5\n'


class Run(Settings):
    solver: Literal["auto", "cvxpy"] = "auto"
    days: int = Field(default=1, ge=1)


class Suite(Settings):
    title: str
    runs: list[Run] = Field(default_factory=list)


@pytest.fixture
def rules(tmp_path):
    def load(content):
        (tmp_path / "mine.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_rules(tmp_path / "mine.toml")

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("ö", "o\u0308"),
        f"```toml\n{CLEAN}```\n",
    ],
)
def test_files_as_editors_save_them(rules, content):
    assert rules(content) == load_rules().replace(name="Köln", wear=0.5)


def test_a_code_page_is_read_with_a_warning(rules):
    with pytest.warns(TwosettleWarning, match="mine.toml, line 1, is not UTF-8"):
        assert rules(CLEAN.encode("cp1252")).name == "Köln"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "netwrok_fee = 1",
            r"no key 'netwrok_fee'. Did you mean network_fee\? The keys are name, battery_kwh",
        ),
        ("Wear = 1", r"no key 'Wear'. Did you mean wear\?"),
        ("max_charge = 90", "max_charge = 90 is not allowed: it must be a number, at least 0 and at most 1"),
        ("wear = nan", "wear = nan is not allowed: it must be a number, at least 0"),
        ('wear = "0.5"', "wear = '0.5' is not allowed: .* without quotes"),
        ('min_charge = "20%"', "at least 0 and at most 1.$"),
        ('export_limit_kw = "none"', "or inf for no limit"),
        ('curtailment = "yes"', "it must be true or false"),
        ("name = 3", "name = 3 is not allowed: it must be text in quotes"),
        ("min_charge = 0.95", r": min_charge \(0.95\) must be at most max_charge"),
        ("\nwear = 0,5", "line 2: 'wear = 0,5' is not valid TOML .* decimal point"),
        ("wear = 1\nwear = 2", "line 2: .* Give each key once"),
        ("name = mine", "line 1: .* straight quotes"),
        ("format = 2", "Upgrade twosettle"),
        ("format = true", "Write format = 1"),
        ("wear = " + "[" * 2000, "nests its values too deeply"),
    ],
)
def test_errors_name_the_key_and_what_is_allowed(rules, content, message):
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        rules(content)


def test_every_fault_in_nested_tables_gets_a_line():
    with pytest.raises(InputError) as raised:
        checked(Suite, {"runs": [{"solver": "cvxpi"}, {"days": 0, "solvr": "auto"}]}, "suite")
    assert str(raised.value).splitlines() == [
        "suite: the key 'title' is missing. Add a line title = ...",
        "suite: runs.0.solver = 'cvxpi' is not allowed: it must be 'auto' or 'cvxpy'. Did you mean cvxpy?",
        "suite: runs.1.days = 0 is not allowed: it must be a whole number, at least 1.",
        "suite: there is no key 'runs.1.solvr'. Did you mean solver? The keys are solver, days.",
    ]


def test_a_file_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent.toml"):
        read_toml(tmp_path / "absent.toml", newest_format=1)
