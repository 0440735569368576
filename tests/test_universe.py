import gzip
from urllib.parse import quote

import polars as pl
import pytest

from levpanel.errors import UsageError
from levpanel.market.universe import load_universe

from archives import findings, make_bars, run, table, write

AWKWARD = ["000002", "BRK/B", "M&M", "NA", "TRUE", "null", "x') --"]
TABLE = 'symbol,name,sector\nNA,"Banque, Société",Banks\n000002,Vanke,\n'
ROWS = [("NA", "Banque, Société", "Banks"), ("000002", "Vanke", None)]


def test_symbols_stay_text_in_folder_names_and_in_the_universe(tmp_path):
    for symbol in [*AWKWARD, "OTHER"]:
        folder = tmp_path / "bars" / f"symbol={quote(symbol, safe='&')}"
        write(folder / "part-0.parquet", make_bars(symbol).drop("symbol"))
    run(
        tmp_path / "bars",
        tmp_path / "store",
        universe=write(tmp_path / "u.txt", "\n".join(AWKWARD)),
    )
    assert table(tmp_path / "store", "companies")["symbol", "n_days"].rows() == [
        (s, 5) for s in AWKWARD
    ]


def test_a_symbol_without_data_gets_near_matches_and_adding_one_reads_nothing(tmp_path):
    bars = write(tmp_path / "bars.parquet", pl.concat([make_bars("INFY"), make_bars("WIPRO")]))
    run(bars, tmp_path / "store", universe="INFY,WIPOR")
    assert findings(tmp_path / "store", "symbol_without_data")["detail"].item().endswith("WIPRO.")
    assert run(bars, tmp_path / "store", universe=["INFY", "WIPRO"]).files_read == 0
    assert table(tmp_path / "store", "panel").height == 10


SAVED = {
    "BOM": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.encode("utf-16"),
    "UTF-16 without BOM": TABLE.encode("utf-16-be"),
    "Windows code page": TABLE.encode("cp1252"),
    "gzip": gzip.compress(TABLE.encode()),
    "CR line ends": TABLE.replace("\n", "\r"),
    "title and footer": "My watch list\n\n" + TABLE + ",,\nSource: my notes\n",
    "sep=": "sep=;\nSECTOR ; Ticker;Company Name\nBanks; NA ;Banque, Société\n;000002;Vanke\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_universe_reads_the_same_however_it_was_saved(tmp_path, form):
    assert load_universe(str(write(tmp_path / "u.csv", SAVED[form]))).rows() == ROWS


@pytest.mark.parametrize(
    ("header", "symbols"),
    [
        ("symbol,name,sector\n", ["NSE:INFY", "TCS", "AAPL US Equity", "BRK B"]),
        ("", ["NA", "TRUE", "SYMBOL", "M&M"]),
    ],
)
def test_no_symbol_is_taken_for_a_note_or_a_header(tmp_path, header, symbols):
    file = write(tmp_path / "u.csv", header + "\n".join(symbols))
    assert load_universe(str(file))["symbol"].to_list() == symbols


@pytest.mark.parametrize("choice", ["india5", "lists/mine"])
def test_a_misspelt_name_or_path_is_not_taken_for_a_symbol(choice):
    with pytest.raises(UsageError, match=r"no such file.*india50"):
        load_universe(choice)


@pytest.mark.parametrize("content", ["SYM\nNA\n", "SYM, NA", "# mine\nTicker\nSYM\n\nNA\nSYM\n"])
def test_a_plain_list_needs_no_header(tmp_path, content):
    assert load_universe(str(write(tmp_path / "u.txt", content)))["symbol"].to_list() == [
        "SYM",
        "NA",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("symbol,name\n000002,万科企业\n".encode("gbk"), "--encoding"),
        ("a,b\nNA,Banks\n", "No column is headed"),
        ("symbol,name,sector\nNA,Banque, Nationale,Banks\n", "more cells"),
        ('symbol,name\nNA,"Banque\nB,b\nC,c\n', "never closed"),
        ("", "lists no symbols"),
    ],
)
def test_an_unclear_universe_gets_a_message(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        load_universe(str(write(tmp_path / "u.csv", content)))


def test_the_shipped_universe_is_the_archives_own(data):
    own, shipped = (
        load_universe(str(data / "nse-2020/metadata/current.csv")),
        load_universe("india50"),
    )
    assert own.filter(symbol="M&M")["name"].item() == "Mahindra and Mahindra"
    groups = [{frozenset(g["symbol"]) for g in u.partition_by("sector")} for u in (own, shipped)]
    assert groups[0] == groups[1] and len(groups[0]) == 10
