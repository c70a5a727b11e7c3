import pytest

from tests.data import downloads as d
from tests.data.downloads import NEW_YORK, assert_reads_as, household, local_days, rising
from twosettle.data.readers import FileOptions, import_dataset, read_homes, read_prices
from twosettle.errors import InputError, TwosettleWarning

pytestmark = pytest.mark.filterwarnings("error::twosettle.errors.TwosettleWarning")

PRICES = rising(local_days(d.WINTER, NEW_YORK))
POWER_KW = household(local_days(d.WINTER, NEW_YORK, step="15min"))


def headed(heading, prices=PRICES):
    return d.plain(prices).rename(columns={"price": heading})


def load_of(heading, values, **options):
    rows = d.table(time=POWER_KW.index, **{heading: values}, pv_kw=POWER_KW["pv"])
    return read_homes(rows, options=FileOptions(**options)).set_index("time")["load_kwh"]


@pytest.mark.parametrize(
    "unit", ["öre/kWh", "Eurocent/kWh", "Rp./kWh", "c€/kWh", "p/kWh", "cents per kWh", "centsPerKwh"]
)
def test_hundredths_in_the_heading_or_a_column_or_a_row_of_units(tmp_path, unit):
    below = d.plain(PRICES).to_csv(index=False).replace("\n", f"\n,{unit}\n", 1)
    for rows in (
        headed(f"Price ({unit})"),
        d.plain(PRICES).assign(unit=unit),
        d.written(tmp_path / "prices.csv", below),
    ):
        assert_reads_as(read_prices(rows), PRICES * 10)


def test_a_letter_in_a_name_is_no_cent():
    assert_reads_as(read_prices(headed("Zone C price ($/kWh)", PRICES / 1000)), PRICES)


def test_mixed_units_in_one_table():
    rows = d.plain(PRICES[:2]).assign(unit=["EUR/MWh", "ct/kWh"])
    with pytest.raises(InputError, match="prices in ct/kwh and eur/mwh"):
        read_prices(rows)


def test_unnamed_cents_raise_a_warning():
    with pytest.warns(TwosettleWarning, match=r"head their column price \(ct/kWh\)"):
        assert_reads_as(read_prices(d.plain(PRICES), options=FileOptions(unit="kWh")), PRICES * 1000)


@pytest.mark.parametrize("factor", [1, 0.001])
def test_the_flag_converts_a_column_headed_mwh_only_if_the_heading_is_wrong(factor):
    rows = headed("price (EUR/MWh)", PRICES * factor)
    assert_reads_as(read_prices(rows, options=FileOptions(unit="kWh")), PRICES)


def test_markets_in_two_currencies():
    with pytest.warns(TwosettleWarning, match="in SEK and the real-time prices in EUR"):
        dataset = import_dataset(headed("price SEK"), headed("price EUR", PRICES + 1), timezone=NEW_YORK)
    assert dataset.currency == "SEK"


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("Load (kW·h)", 0.25),
        ("Load (kW-hr)", 0.25),
        ("load watt hours", 250),
        ("Load w/o battery (kWh)", 0.25),
        ("Load (kWh/h)", 1),
        ("load_kw_house", 1),
        ("load watts", 1000),
        ("demand_mw", 0.001),
        ("Home (kW)", 1),
    ],
)
def test_spellings_of_energy_and_power(heading, factor):
    assert_reads_as(load_of(heading, POWER_KW["load"] * factor), POWER_KW["load"])


def test_a_flag_that_contradicts_a_heading_wins_with_a_warning():
    with pytest.warns(TwosettleWarning, match="'load_kwh' is read in kW"):
        assert_reads_as(load_of("load_kwh", POWER_KW["load"], unit="kW"), POWER_KW["load"])
