import csv
import io
import json
import shutil

import duckdb
import polars as pl
import pytest

import levpanel
from levpanel.sql.queries import named_queries, run_query
from levpanel.sql.read_only import open_read_only

from archives import as_daily, edit, make_bars, on, panel_of, run, table, weekdays, write

DATES = [str(day) for day in weekdays(6)]
UNIVERSE = "symbol,name,sector\nA,=1+1,Banks\nB,Bee,Banks\nC,Sea,Oil\n"


def overwrite(snapshot, name, columns, rows):
    """Round numbers in place of the estimates, so that the answers are known by hand."""
    file = snapshot / name / "part-0.parquet"
    blank = pl.read_parquet(file).clear()
    file.unlink()
    pl.concat(
        [blank, pl.DataFrame(rows, columns.split(), orient="row")], how="diagonal_relaxed"
    ).write_parquet(file)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("queries")
    days, store = weekdays(6), folder / "store"
    a, b, c = (make_bars(symbol, days) for symbol in "ABC")
    b = b.filter(~on(days[2]), ~on(days[3]))
    universe = write(folder / "u.csv", UNIVERSE)
    for bars in ([a[:150], b, c], [a, edit(b, 0, volume=1), c[:150]]):
        run(
            write(folder / "bars.parquet", pl.concat(bars)),
            store,
            universe=universe,
            overwritten="replace",
        )
    overwrite(
        store / "current", "fits", "symbol proxy status rho_corr",
        [("A", "rv", "ok", -0.25), ("B", "rv", "ok", None),
         ("C", "rv", "ok", 0.5), ("A", "gk", "too_short", None)],
    )  # fmt: skip
    overwrite(
        store / "current", "leverage",
        "symbol proxy status rho rho_low rho_high rho_xi kappa theta xi noise model",
        [
            ("A", "rv", "ok", -0.75, -0.9, -0.2, -1, 2, 3, 4, 5, "lognormal"),
            ("B", "rv", "ok", -0.5, -0.6, -0.4, -3, 4, 5, 6, 7, "heston"),
            ("C", "rv", "boundary", -1.0, None, None, -2, None, None, 8, 9, "heston"),
            ("A", "gk", "ok", -0.5, -0.8, -0.1, -1, 2, 3, 4, 5, "heston"),
            ("B", "gk", "ok", -0.25, -0.3, -0.2, -1, 2, 3, 4, 5, "heston"),
            ("C", "gk", "ok", 0.25, -0.5, 0.5, 9, 9, 9, 9, 9, "heston"),
        ],
    )  # fmt: skip
    overwrite(
        store / "current", "pooled_leverage",
        "proxy sector n_companies rho rho_low rho_high dispersion",
        [
            ("gk", "Banks", 2, -0.3, -0.4, -0.2, 0.0),
            ("rv", None, 2, -0.5, -0.75, -0.25, 0.25),
            ("rv", "Banks", 2, -0.55, -0.7, -0.4, 0.125),
            ("rv", "Oil", 0, None, None, None, None),
        ],
    )  # fmt: skip
    overwrite(
        store / "snapshots" / "000001",
        "leverage",
        "symbol proxy rho",
        [("A", "rv", -0.25), ("B", "rv", -0.5), ("C", "rv", -0.875)],
    )
    return store


ANSWERS = {
    "sign_rates_by_sector": ([], [["Banks", 2, 1, -0.25, 0.5], ["Oil", 1, 1, 0.5, 0.0]]),
    "leverage_by_sector": (
        [],
        [
            ["Oil", 1, -1, -1, -1, 0, None, None, None, None],
            ["Banks", 2, -0.625, -0.75, -0.5, 2, -0.55, -0.7, -0.4, 0.125],
        ],
    ),
    "state_space_summary": (
        [],
        [
            ["gk", "ok", 3, -0.25, -1, 2, 3, 4, 5],
            ["rv", "ok", 2, -0.625, -2, 3, 4, 5, 6],
            ["rv", "boundary", 1, -1, -2, None, None, 8, 9],
        ],
    ),
    "strongest_leverage": (["top=1"], [["B", "Bee", "Banks", -0.5, -0.6, -0.4]]),
    "proxy_disagreements": ([], [["C", -1, 0.25, True, None], ["B", -0.5, -0.25, False, True]]),
    "company_leverage": (
        ["symbol=A"],
        [
            ["gk", "ok", -0.5, -0.8, -0.1, "too_short", None, "heston"],
            ["rv", "ok", -0.75, -0.9, -0.2, "ok", -0.25, "lognormal"],
        ],
    ),
    "coverage_gaps": ([], [["B", DATES[2], DATES[3], 2], ["C", DATES[5], DATES[5], 1]]),
    "changes": (
        [],
        [["A", 1, 0, 0, -0.25, -0.75], ["C", 0, 1, 0, -0.875, -1], ["B", 0, 0, 1, -0.5, -0.5]],
    ),
    "findings_by_kind": ([], [["missing_session", 2, 1, DATES[2], DATES[3]]]),
}


@pytest.fixture
def ask(command, store):
    def rows(sql, *parameters):
        flags = [word for pair in parameters for word in ("--param", pair)]
        result = command("query", "--store", store, sql, "--format", "json", *flags)
        assert result.exit_code == 0, result.stderr
        return [list(row.values()) for row in json.loads(result.stdout)]

    return rows


@pytest.mark.parametrize("name", ANSWERS)
def test_a_named_query_gives_its_known_answer(ask, name):
    parameters, expected = ANSWERS[name]
    assert ask(name, *parameters) == expected


def test_companies_without_a_sector_do_not_get_the_universes_pooled_figures(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store", symlinks=True)
    overwrite(copy / "current", "companies", "symbol", [("A",), ("B",)])
    rows = run_query(copy, "leverage_by_sector", {}).fetchall()
    assert rows == [(None, 2, -0.625, -0.75, -0.5, 2, None, None, None, None)]


def test_the_histories_of_a_company_and_of_the_runs(ask):
    bars = make_bars("A", 6)
    history = [row[:4] for row in ask("company_history", "symbol=A")]
    assert history == [
        [day, 30, bars[30 * k, "open"], bars[30 * k + 29, "close"]] for k, day in enumerate(DATES)
    ]
    assert [[row[0], *row[3:]] for row in ask("run_history")] == [
        [2, 1, 0, 0, 15],
        [1, 1, 0, 0, 15],
    ]


def test_every_named_query_is_tested_and_listed(command):
    assert set(named_queries()) == {*ANSWERS, "company_history", "run_history"}
    assert all(name in command("query").stdout for name in named_queries())


def test_a_parameter_stays_text(ask):
    assert ask("FROM panel WHERE symbol = $symbol", "symbol=A' OR '1'='1") == []
    assert ask("SELECT $s AS s, 1 AS s", "s=000002") == [["000002", 1]]


def test_sql_comes_from_a_file_and_goes_to_each_format(command, store, tmp_path):
    text = (
        "-- $who = A\n"
        "CREATE MACRO half() AS -0.5;\n"
        "SELECT name, half()::DOUBLE AS x FROM companies WHERE symbol = $who;"
    )
    words = ["query", "--store", store, "--file", write(tmp_path / "q.sql", text.encode("utf-16"))]
    for ending in ("parquet", "json", "csv"):
        assert command(*words, "--out", tmp_path / f"it's.{ending}").exit_code == 0
    assert pl.read_parquet(tmp_path / "it's.parquet").rows() == [("=1+1", -0.5)]
    assert json.loads((tmp_path / "it's.json").read_text()) == [{"name": "=1+1", "x": -0.5}]
    assert (tmp_path / "it's.csv").read_text() == "name,x\n'=1+1,-0.5\n"
    assert "=1+1" in command(*words).stdout


def test_json_keeps_every_column_whose_name_repeats(command, store):
    result = command("query", "--store", store, "SELECT 1 a, 2 a, 3 a_1, 4 a", "--format", "json")
    assert json.loads(result.stdout) == [{"a": 1, "a_2": 2, "a_1": 3, "a_3": 4}]


def test_a_query_says_when_its_default_proxy_is_absent(command, tmp_path, caplog):
    panel_of(tmp_path, as_daily(make_bars(dates=60)), fits=True)
    for name, query in named_queries().items():
        caplog.clear()
        result = command("query", "--store", tmp_path / "store", name)
        warned = "no estimates from rv, the default. Use --param" in caplog.text
        assert warned == ("rv" in query.parameters.values()), name
        assert result.exit_code == 0 or "symbol" in query.parameters
    words = "strongest_leverage", "--param", "proxy=gk"
    caplog.clear()
    assert command("query", "--store", tmp_path / "store", *words).exit_code == 0
    assert not caplog.text


@pytest.mark.parametrize("text", ["=a", "+a", "-a", "@a", "\ta", " =a"])
def test_no_text_cell_becomes_a_formula(command, store, text):
    result = command(
        "query", "--store", store, 'SELECT $t AS "=h"', "--param", f"t={text}", "--format", "csv"
    )
    assert list(csv.reader(io.StringIO(result.stdout))) == [["'=h"], [f"'{text}"]]


def test_a_query_cannot_change_the_store(command, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store", symlinks=True)
    file = copy / "current" / "panel" / "part-0.parquet"
    attempts = [
        [f"COPY (SELECT 1) TO '{file}'"],
        [f"COPY (SELECT 1) TO '{file}'; SELECT 1"],
        [f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{file}'"],
        ["DELETE FROM panel"],
        ["DROP VIEW panel"],
        ["SELECT 1", "--out", file],
    ]
    assert [command("query", "--store", copy, *words).exit_code for words in attempts] == [2] * 6
    assert table(copy, "panel").equals(table(store, "panel"))


WRITES = [
    "WITH c AS (COPY (SELECT 1) TO '{file}') FROM c",
    "WITH c AS (COPY (SELECT 1) TO '{file}' (USE_TMP_FILE false)) FROM c",
    "WITH c AS (COPY (SELECT 1) TO 'readonly://{file}' (USE_TMP_FILE false)) FROM c",
    "WITH c AS (COPY (SELECT 1 a, 2 b) TO 'readonly://store' (PARTITION_BY a, OVERWRITE)) FROM c",
    "WITH c AS (COPY (FROM 'mine.csv', range(2)) TO 'mine.csv' (USE_TMP_FILE false)) FROM c",
    "WITH c AS (COPY (SELECT 1) TO 'new.csv') FROM c",
    "SET log_query_path = '{file}'; SELECT 1",
    "SET enable_profiling = 'json'; SET profiling_output = 'store/history.json'; SELECT 1",
    "FROM enable_profiling(format = 'json', save_location = 'store/history.json')",
    "FROM enable_logging(storage = 'file', storage_path = 'store/current')",
    "SET temp_directory = 'store/current'; SELECT 1",
    "SET secret_directory = 'store'; CREATE PERSISTENT SECRET (TYPE http); SELECT 1",
    "ATTACH 'store/new.db'; SELECT 1",
    "ATTACH 'readonly://store/new.db'; SELECT 1",
    "EXPORT DATABASE 'store/current'; SELECT 1",
    "SET enable_external_access = true; SELECT 1",
    "SET allowed_directories = ['store']; SELECT 1",
    "RESET lock_configuration; SELECT 1",
]


@pytest.fixture
def workplace(store, tmp_path, monkeypatch):
    """The current folder, with a copy of the store and a file of the user's."""
    shutil.copytree(store, tmp_path / "store", symlinks=True)
    write(tmp_path / "mine.csv", "symbol,weight\nA,7\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("sql", WRITES)
def test_duckdb_itself_refuses_every_way_of_writing(command, workplace, sql):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in workplace.rglob("*")}

    before = contents()
    sql = sql.format(file=(workplace / "store/current/panel/part-0.parquet").resolve())
    result = command("query", "--store", "store", sql)
    assert result.exit_code and "Traceback" not in result.stderr
    with pytest.raises(duckdb.Error, match=r"Permission|locked|disabled|Cannot|NotImplemented"):
        open_read_only(None).execute(sql)
    assert contents() == before


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT weight FROM companies JOIN read_csv('mine.csv', header = true) USING (symbol)",
        "SELECT mine.weight FROM companies c, 'mine.csv' WHERE c.symbol = mine.symbol",
        "SELECT weight FROM companies JOIN \"mine.csv\" AS m USING (symbol) WHERE 'é' GLOB ('*')",
        "SELECT weight FROM mine.csv WHERE 'mine.csv' IS NOT DISTINCT FROM 'mine.csv'",
        "SELECT max(weight) FROM READ_CSV_AUTO(['./m*.csv', 'mine' || '.csv'])",
        "SELECT 7 FROM (DESCRIBE 'mine.csv') WHERE column_name = 'weight'",
        "-- $file = mine.csv\nSELECT weight FROM read_csv($file)",
        "SET VARIABLE f = 'mine.csv'; SELECT weight FROM read_csv(getvariable('f'))",
        "CREATE TEMP TABLE t AS FROM 'mine.csv'; SELECT weight FROM t",
        "CREATE MACRO load(f) AS TABLE FROM read_csv(f); SELECT weight FROM load('mine.csv')",
        "SELECT A FROM (PIVOT 'mine.csv' ON symbol USING max(weight))",
        "SET TimeZone = 'Asia/Tokyo'; SELECT hour(TIMESTAMPTZ '2021-01-01 22:00:00Z')",
        "SELECT count(*) + 4 FROM 'store/current/companies/*.parquet'",
    ],
)
def test_a_query_still_reads_the_users_files_and_keeps_things_in_memory(ask, workplace, sql):
    assert ask(f"\n{sql}") == [[7]]


def test_a_query_larger_than_memory_spills(ask):
    sql = "SET memory_limit = '40MB'; SET threads = 1; CREATE TEMP TABLE t AS FROM range(8000000);"
    assert ask(f"{sql} SELECT count(*) > 0 FROM duckdb_temporary_files()") == [[True]]


def test_a_python_connection_exports_and_joins_frames(store, tmp_path):
    db = levpanel.connect(store)
    weights = pl.DataFrame({"symbol": ["A"], "weight": [7]})
    joined = "SELECT symbol, weight FROM companies JOIN weights USING (symbol)"
    db.execute(f"COPY ({joined}) TO '{tmp_path / 'out.csv'}'")
    assert pl.read_csv(tmp_path / "out.csv").equals(weights)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["coverage_gap"], "Did you mean coverage_gaps"),
        (["company_history"], "--param symbol=VALUE"),
        (["changes", "--param", "proxi=rv"], "Did you mean proxy"),
        (["company_history", "--param", "symbol=a"], "Did you mean A"),
        (["strongest_leverage", "--param", "proxy=RV"], "Did you mean rv"),
        (["proxy_disagreements", "--param", "second=close"], "no proxy 'close'"),
        (["SELECT nope FROM panel"], "nope"),
        (["FROM 'absent.csv'"], 'match the pattern "absent.csv"'),
        (["SELEC 1"], "syntax error"),
        (["panel", "--format", "parquet"], "needs --out"),
    ],
)
def test_a_wrong_query_gets_a_message(command, store, words, message):
    result = command("query", "--store", store, *words)
    assert result.exit_code and message in result.stderr
