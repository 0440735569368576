"""The view `findings`, over tables made by hand."""

import re

import duckdb
import polars as pl
import pytest

from levpanel.bundled import bundled
from levpanel.quality.table import KINDS, URGENT
from levpanel.report.findings import place
from levpanel.tables.contracts import contract, table_names

from archives import weekdays

VIEWS = (bundled("sql") / "views.sql").read_text("utf-8")
DATES = weekdays(50)
SYMBOLS = [f"S{number:02}" for number in range(40)]


def finding(kind, symbol=None, day=None, **more):
    date = None if day is None else DATES[day]
    return {"kind": kind, "symbol": symbol, "date": date, "count": 1, "detail": ""} | more


def findings(rows):
    tables = {name: contract(name).conform() for name in table_names()}
    tables["quality"] = pl.DataFrame(rows, contract("quality").schema)
    tables["companies"] = pl.DataFrame({"symbol": SYMBOLS}).with_columns(
        name="symbol", sector="symbol", first_date=DATES[0], last_date=DATES[-1]
    )
    with duckdb.connect() as db:
        for name, table in tables.items():
            db.register(name, table.to_arrow())
        db.execute(VIEWS)
        return db.sql("FROM findings").pl()


def test_the_ranking_names_every_kind_once_and_the_urgent_ones_first():
    ranked = re.findall(r"'(\w+)'", re.search(r"SELECT \[(.*)\] AS kinds", VIEWS, re.S)[1])
    assert sorted(ranked) == sorted(check.name for check in KINDS)
    assert set(ranked[: len(URGENT)]) == set(URGENT)


def test_a_symbol_has_one_row_of_a_kind_with_its_worst_case():
    sizes = enumerate([0.1, 0.9, 0.3])
    rows = [finding("bad_price", "S00", k, size=size, count=2, detail=str(k)) for k, size in sizes]
    (row,) = findings(rows).to_dicts()
    assert (row["n_findings"], row["count"], row["size"], row["detail"]) == (3, 6, 0.9, "1")
    assert (row["first_date"], row["date"], row["last_date"]) == tuple(DATES[:3])
    assert place(row) == f"S00 {DATES[1]} and 2 more"


def test_without_sizes_the_worst_case_has_the_largest_count():
    rows = [finding("invalid_bar", "S00", day, count=n) for day, n in enumerate([1, 7, 2])]
    assert findings(rows)["date"].item() == DATES[1]


def test_the_most_harmful_come_first():
    rows = [finding("empty_row", "S00", 0, count=999), finding("wrong_clock", "S03")]
    rows += [finding("bad_price", "S01", 0, size=0.1), finding("bad_price", "S02", 0, size=2.3)]
    assert findings(rows)["symbol"].to_list() == ["S03", "S02", "S01", "S00"]


@pytest.mark.parametrize(("sharing", "rows"), [(9, 9), (10, 2)])
def test_a_date_that_a_quarter_of_the_companies_share_has_one_row(sharing, rows):
    shared = [finding("short_day", symbol, 3) for symbol in SYMBOLS[:sharing]]
    found = findings([*shared, finding("short_day", "S00", 9)])
    assert (found.height, found["n_findings"].sum()) == (rows, sharing + 1)
    assert found["symbol"].null_count() == (sharing == 10)


def test_what_happens_every_day_is_told_by_symbol():
    rows = [finding("stale_bars", symbol, day) for symbol in SYMBOLS for day in range(50)]
    assert findings(rows)["symbol"].to_list() == SYMBOLS


def test_files_share_a_row_unless_they_are_set_aside():
    rows = [finding(kind, file=file) for kind in ("file_gone", "file_set_aside") for file in "ab"]
    assert findings(rows)["n_findings"].to_list() == [1, 1, 2]
