import gzip
from urllib.parse import quote

import polars as pl
import pytest

from levpanel.errors import UsageError
from levpanel.market.universe import load_universe

from archives import findings, ingest, make_bars, table, write

AWKWARD = ["000002", "BRK/B", "M&M", "NA", "TRUE", "null", "x') --"]
TABLE = 'symbol,name,sector\nNA,"Banque, Société",Banks\n000002,Vanke,\n'
ROWS = [("NA", "Banque, Société", "Banks"), ("000002", "Vanke", None)]


def test_symbols_stay_text_in_folder_names_and_in_the_universe(tmp_path):
    for symbol in [*AWKWARD, "OTHER"]:
        folder = tmp_path / "bars" / f"symbol={quote(symbol, safe='&')}"
        write(folder / "part-0.parquet", make_bars(symbol).drop("symbol"))
    ingest(
        tmp_path / "bars",
        tmp_path / "store",
        universe=write(tmp_path / "u.txt", "\n".join(AWKWARD)),
    )
    assert table(tmp_path / "store", "companies")["symbol", "n_days"].rows() == [
        (s, 5) for s in AWKWARD
    ]


def test_a_symbol_without_data_gets_near_matches_and_adding_one_reads_nothing(tmp_path):
    bars = write(tmp_path / "bars.parquet", pl.concat([make_bars("INFY"), make_bars("WIPRO")]))
    ingest(bars, tmp_path / "store", universe="INFY,WIPOR")
    assert findings(tmp_path / "store", "symbol_without_data")["detail"].item().endswith("WIPRO.")
    assert ingest(bars, tmp_path / "store", universe=["INFY", "WIPRO"]).files_read == 0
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


def symbols_of(folder, content):
    return load_universe(str(write(folder / "u.txt", content)))["symbol"].to_list()


@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
@pytest.mark.parametrize("word", ["sym", "code", "ric", "stock", "ticker", "name"])
def test_a_ticker_that_is_a_columns_name_is_kept_at_any_place(tmp_path, caplog, word, case):
    for at in (3, 2, 1, 0):
        assert not caplog.text
        symbols = [case(symbol) for symbol in ("aapl", "msft", "reliance")]
        symbols.insert(at, case(word))
        assert symbols_of(tmp_path, ",".join(symbols)) == symbols
        assert symbols_of(tmp_path, "\n".join(["symbol", *symbols])) == symbols
        assert symbols_of(tmp_path, "\n".join(symbols)) == symbols
    assert ("is taken as a symbol" in caplog.text) == (word != "name")


@pytest.mark.parametrize(
    ("content", "symbols", "warning"),
    [
        ("Ticker\nAAPL\nTicker\nIBM", "AAPL IBM", ""),
        ("SYMBOL\nAAPL", "AAPL", ""),
        ("My watch list\n\nticker\nAAPL", "AAPL", ""),
        ("CODE,WEIGHT\nAAPL,0.5", "AAPL", ""),
        ("SYM,NAME\nCODE,Company\nIBM,IBM", "CODE IBM", ""),
        ("ticker,note\nAAPL,a\nCODE,Name", "AAPL CODE", ""),
        ('Fund holdings\nStock,"-"\n\nTicker,Name,Sector\nAAPL,Apple,IT', "AAPL", ""),
        ("SYM,NAME,AAPL", "SYM NAME AAPL", ""),
        ("My watch list\nTICKER\nAAPL", "AAPL", "'TICKER' is taken as a header"),
        ("code\n7203\n6758", "7203 6758", "'code' is taken as a header"),
        ("Watchlist\nTicker\nAAPL", "AAPL", "'Watchlist' is taken as a title"),
        ("NIFTY50\nSymbol\nTCS", "TCS", "'NIFTY50' is taken as a title"),
        ("IBM\nsymbol,name\nAAPL,Apple", "AAPL", "'IBM' is taken as a title"),
        ("AAPL\nsym\nIBM", "AAPL sym IBM", "'sym' is taken as a symbol"),
        ("AAPL\n#IBM", "AAPL", "#IBM"),
        ("symbol,name\n,IBM\nAAPL,Apple", "AAPL", "has no symbol"),
        ("symbol,name\nIBM,IBM\nIBM,Big Blue", "IBM", "several names"),
    ],
)
def test_only_a_line_in_doubt_gets_a_warning(tmp_path, caplog, content, symbols, warning):
    assert symbols_of(tmp_path, content) == symbols.split()
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_of_two_sectors_the_first_is_kept_with_a_warning(tmp_path, caplog):
    assert symbols_of(tmp_path, "symbol,sector\nIBM,IT\nIBM,Banks") == ["IBM"]
    assert "several sectors, and 'IT' is kept" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sym,Symbotic\naapl,Apple", "No column is headed"),
        ("aapl,Apple\nsym,Symbotic\nibm,IBM", "No column is headed"),
        ("symbol,sector,Sector\nIBM,IT,Banks", "2 columns are called"),
    ],
)
def test_a_table_that_could_mean_two_things_is_refused(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        symbols_of(tmp_path, content)


def test_a_repeated_symbol_takes_its_name_and_sector_from_any_row(tmp_path):
    file = write(tmp_path / "u.csv", "symbol,name,sector\n7203,Toyota,\n7203.0,,Cars\n")
    assert load_universe(str(file)).rows() == [("7203", "Toyota", "Cars")]


def test_the_columns_names_of_parquet_are_never_symbols(tmp_path):
    file = write(tmp_path / "u.parquet", pl.DataFrame({"sym": ["aapl", "sym"]}))
    assert load_universe(str(file))["symbol"].to_list() == ["aapl", "sym"]


@pytest.mark.parametrize(
    ("header", "name", "saved_in", "of_the_bars"),
    [
        ("symbol,name", "Société Générale", "cp1252", "gbk"),
        ("symbol,name", "Société Générale", "cp1252", "cp1251"),
        ("symbol,name", "Société Générale", "cp1252", "utf-8"),
        ("symbol,name", "Łódź Kaliska", "cp1250", "cp1250"),
        ("symbol,name", "万科A", "gbk", "gbk"),
        ("代码,名称", "万科A", "gbk", "cp1252"),
    ],
)
def test_the_bars_encoding_serves_where_the_list_leaves_it_open(
    tmp_path, header, name, saved_in, of_the_bars
):
    file = write(tmp_path / "u.csv", f"{header}\nA,{name}\n".encode(saved_in))
    assert load_universe(str(file), of_the_bars).rows() == [("A", name, None)]
