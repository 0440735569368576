"""What releases 0.1.0 and 0.2.0 offer, and so what a program written against them may rely on.

Everything released is still there, in the same order; additions come after it. Flags, settings
and the like are given by name, so their order is free. The expected values are in released.toml
and, for what 0.2.0 added, in released-0.2.toml.
These tests reach levpanel only as its users do, so that its modules can move.
"""

import dataclasses
import inspect
import json
import re
import tomllib
from datetime import date
from pathlib import Path
from pkgutil import resolve_name

import duckdb
import numpy as np
import polars as pl
import pytest

import levpanel
from levpanel.simulate.heston import Heston
from levpanel.simulate.market import Market
from levpanel.simulate.trading import shock_shape, trade

from archives import PRICES, edit, make_bars, on, run, weekdays, write

ROOT = Path(__file__).parents[1]
RELEASES = {
    version: tomllib.loads(Path(__file__).with_name(file).read_text("utf-8"))
    for version, file in {"0.1": "released.toml", "0.2": "released-0.2.toml"}.items()
}
BRIEF = ["--direct", "--estimator=weak-form", "--proxy=gk", "--draws=0"]


def entries(section):
    """Each name in a section, with the entries that the releases have for it, oldest first."""
    found = {}
    for release in RELEASES.values():
        for name, entry in release.get(section, {}).items():
            found.setdefault(name, []).append(entry)
    return found


def each(section):
    """One test for each entry of each release."""
    cases = [
        pytest.param(name, entry, id=f"{version}-{name}")
        for version, release in RELEASES.items()
        for name, entry in release.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def all_released(key):
    """The names that any release lists under a key."""
    return {
        name for release in RELEASES.values() if key in release for name in listed(release[key])
    }


def listed(text):
    return [" ".join(item.split()) for item in text.split(",")]


def assert_begins_with(found, released):
    assert list(found)[: len(listed(released))] == listed(released)


def assert_takes(function, released):
    """A released call means what it did, and need not give any parameter that was added."""
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    found = listed(str(bare)[1:-1])
    assert_begins_with(found, released)
    assert all("=" in added or "*" in added for added in found[len(listed(released)) :])


def columns(relation):
    return [f"{name} {kind}" for name, kind in zip(relation.columns, relation.types, strict=True)]


def plain(path):
    """Files as DuckDB sees them without levpanel."""
    return duckdb.connect().sql(f"FROM '{path}'")


def succeeded(result):
    assert result.exit_code == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two companies of the shipped universe, within the paper's dates."""
    dates = weekdays(35, date(2020, 2, 3))
    bars = pl.concat(make_bars(symbol, dates) for symbol in ("RELIANCE", "POWERGRID"))
    return write(tmp_path_factory.mktemp("archive") / "bars.parquet", bars)


@pytest.fixture(scope="module")
def result(archive, tmp_path_factory):
    """The second run on a store, which adds rolling windows to the first."""
    store = tmp_path_factory.mktemp("released") / "store"
    run(archive, store, proxy="rv", draws=9)
    return run(archive, store, proxy="rv", draws=9, window=34)


# Python


@each("functions")
def test_a_function_takes_its_parameters(name, released):
    assert_takes(resolve_name(name), released)


@each("properties")
def test_a_model_has_its_properties(name, released):
    model = resolve_name(name)()
    assert all(isinstance(getattr(model, attribute), float) for attribute in listed(released))


@each("results")
def test_a_result_has_its_fields_and_is_frozen(name, released, result):
    rng = np.random.default_rng(0)
    log_price, variance = Heston().path(rng.standard_normal((2, 99)), 1 / 252)
    found = {
        "run": lambda: result,
        "fit_weak_form": lambda: levpanel.fit_weak_form(log_price, variance),
        "fit_state_space": lambda: levpanel.fit_state_space(log_price, variance, spot=True),
        "curved_drift_test": lambda: levpanel.curved_drift_test(variance),
        "trade": lambda: trade(Heston(), rng.standard_normal(shock_shape(days=2, bars=3))),
        "Market.trade": lambda: Market().trade(rng, days=2, bars=3),
    }[name]()
    assert type(found).__name__ == released["class"]
    assert_begins_with((field.name for field in dataclasses.fields(found)), released["fields"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(found, listed(released["fields"])[0], None)


def test_a_run_returns_its_counts_and_polars_frames(result):
    counts = result.files_read, result.files_unchanged, result.files_set_aside
    assert (result.run_id, counts, result.exit_code) == (2, (0, 1, 0), 0)
    for name in ("sign_rates", "leverage", "pooled_leverage"):
        assert getattr(result, name).equals(plain(result.store / f"current/{name}/*.parquet").pl())


def test_the_package_has_its_names_extras_and_command():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert all_released("names") <= set(levpanel.__all__)
    assert all_released("extras") <= set(project["optional-dependencies"])
    assert callable(resolve_name(project["scripts"]["levpanel"]))


@pytest.mark.parametrize(
    ("wrong", "kind", "code"),
    [({"strict": True}, "LevpanelError", 1), ({"kernels": 0}, "UsageError", 2)],
)
def test_a_failure_has_its_class_and_exit_code(wrong, kind, code, archive, tmp_path):
    damaged = write(tmp_path / "cut.parquet", archive.read_bytes()[:999])
    settings = levpanel.Settings(archive=[archive, damaged], store=tmp_path / "store", direct=True)
    with pytest.raises(levpanel.LevpanelError) as caught:
        levpanel.run(settings.model_copy(update=wrong))
    assert kind in [base.__name__ for base in caught.type.__mro__]
    assert caught.value.exit_code == code


@each("flows")
def test_a_saved_deployment_finds_its_flow(name, released, monkeypatch):
    from prefect.flows import load_flow_from_entrypoint  # once `isolated` has set its environment

    monkeypatch.chdir(ROOT)
    flow = load_flow_from_entrypoint(name, use_placeholder_flow=False)
    assert flow.name == released["name"]
    assert_takes(flow.fn, released["parameters"])


# Commands and settings


def flags_in(page):
    """Each flag of a help page, with `takes_value`, `required` and `choices`."""
    flags = {}
    for entry in re.split(r"\n  (?=-)", page.partition("Options:")[2])[1:]:
        names, value = re.match(r"(-[\w-]+(?:(?:, | / )-[\w-]+)*)(?: (\S+))?", entry).groups("")
        for flag in re.findall(r"-[\w-]+", names):
            flags[flag] = {
                "takes_value": bool(value),
                "required": "required]" in entry,
                "choices": value.strip("[]").split("|"),
            }
    return flags


@each("commands")
def test_a_command_takes_its_arguments_and_flags(name, released, command):
    page = succeeded(command(*name.split()[1:], "--help"))
    arguments = page.splitlines()[0].partition("[OPTIONS]")[2].split()
    expected = released.get("arguments", [])
    assert arguments[: len(expected)] == expected
    assert all(added.startswith("[") for added in arguments[len(expected) :])

    flags = flags_in(page)
    for kind, takes_value in (("options", True), ("switches", False)):
        found = {flag for flag in flags if flags[flag]["takes_value"] == takes_value}
        assert set(released.get(kind, "").split()) <= found
    required = {flag for flag in flags if flags[flag]["required"]}
    assert required <= set(released.get("required", "").split())
    for flag, choices in released.get("choices", {}).items():
        assert set(choices) <= set(flags[flag]["choices"])


@pytest.mark.parametrize(("flags", "code"), [([], 3), (["--strict"], 1), (["--kernels=0"], 2)])
def test_a_run_with_a_damaged_file_exits_with_its_code(flags, code, archive, tmp_path, command):
    damaged = write(tmp_path / "cut.parquet", archive.read_bytes()[:999])
    words = ["run", archive, damaged, "--store", tmp_path / "store", *BRIEF]
    assert command(*words, *flags).exit_code == code
    assert (tmp_path / "store" / "current").exists() == (code == 3)


@each("settings")
def test_a_setting_has_its_default_and_choices(name, released):
    def value(**given):
        found = getattr(levpanel.Settings(archive="bars", store="store", **given), name)
        return list(found) if isinstance(found, tuple) else found

    assert value() == released.get("default")
    for choice in released.get("choices", []):
        assert value(**{name: choice}) in (choice, [choice])


def as_flags(settings):
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        if value is True:
            yield flag
        elif isinstance(value, dict):
            yield from (f"{flag}={role}={column}" for role, column in value.items())
        else:
            yield from (f"{flag}={item}" for item in np.atleast_1d(value))


def as_toml(settings, joiner):
    for key, value in settings.items():
        text = json.dumps(value)
        if isinstance(value, dict):
            text = text.replace(":", " =")
        yield f"{key.replace('_', joiner)} = {text}\n"


@pytest.mark.parametrize("joiner", [None, "_", "-"], ids=["flags", "toml_keys", "toml-keys"])
def test_every_setting_reaches_the_run(joiner, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bars = make_bars(dates=5, bars=78, start="09:35", minutes=5)
    write(tmp_path / "bars.parquet", bars.drop("symbol").rename({"close": "Fin"}))
    write(tmp_path / "splits.csv", "symbol,date,ratio\nAAA,2021-03-03,2\n")
    write(tmp_path / "exclude.csv", "symbol,date\nAAA,2021-03-05\n")
    given = {
        key: entry["example"]
        for key, releases in entries("settings").items()
        for entry in releases
        if "example" in entry
    }
    given["store"] = "store"

    def invoke(settings):
        if joiner is None:
            return command("run", "bars.parquet", *as_flags(settings))
        text = "".join(as_toml(settings | {"archive": ["bars.parquet"]}, joiner))
        return command("run", "--config", write(tmp_path / "run.toml", text))

    succeeded(invoke(given))
    (record,) = plain("store/current/runs/*.parquet").pl()["settings"]
    recorded = json.loads(record.replace(f"{tmp_path}/", ""))
    assert {key: recorded[key] for key in given} == given
    # `dask` would start a cluster, so it shows itself by clashing with `direct`.
    clash = invoke(given | {"dask": "local"})
    assert clash.exit_code == 2 and "--dask" in clash.stderr and "--direct" in clash.stderr
    # `trades` needs a file of trades, so it shows itself by clashing with `bar_label`.
    clash = invoke(given | {"trades": "5min"})
    assert clash.exit_code == 2 and "--trades" in clash.stderr and "--bar-label" in clash.stderr


def test_the_shipped_recipes_keep_their_names(archive, command):
    refusal = command("inspect", archive, "--transform=unknown")
    assert refusal.exit_code == 2
    assert all_released("recipes") <= set(re.findall(r"[\w-]+", refusal.stderr))


def test_status_as_json_has_its_keys(result, command):
    released = RELEASES["0.2"]["status"]
    status = json.loads(succeeded(command("status", "--store", result.store, "--json")))
    assert set(listed(released["keys"])) <= status.keys()
    assert set(listed(released["last_run"])) <= status["last_run"].keys()


def test_the_shipped_universe_has_its_symbols_and_sectors(archive, tmp_path, command):
    words = ["run", archive, "--store", tmp_path / "store", *BRIEF]
    succeeded(command(*words, "--config", ROOT / "data" / "india50.toml"))
    companies = plain(tmp_path / "store/current/companies/*.parquet").select("sector, symbol")
    sectors = RELEASES["0.1"]["india50"]
    assert set(companies.fetchall()) == {
        (sector, symbol) for sector, text in sectors.items() for symbol in listed(text)
    }


def test_simulate_writes_its_bars_and_their_truth(tmp_path, command):
    succeeded(command("simulate", tmp_path / "bars", "--symbols=1", "--days=1"))
    for file, released in RELEASES["0.1"]["simulated"].items():
        assert_begins_with(columns(plain(tmp_path / "bars" / file)), released)


# The store


@each("tables")
def test_a_table_has_its_columns(name, released, result):
    db = levpanel.connect(result.store)
    assert_begins_with(columns(plain(result.store / f"current/{name}/*.parquet")), released)
    assert_begins_with(columns(db.sql(f"FROM {name}")), released)
    assert_begins_with(columns(db.sql(f"FROM previous.{name}")), released)


def test_previous_is_the_snapshot_before(result):
    assert (result.store / "current").readlink() == Path("snapshots/000002")
    db = levpanel.connect(result.store)
    assert db.sql("SELECT run_id FROM previous.runs").fetchall() == [(1,)]


@each("views")
def test_a_view_has_its_columns(name, released, result):
    assert_begins_with(columns(levpanel.connect(result.store).sql(f"FROM {name}")), released)


@each("queries")
def test_a_named_query_has_its_parameters_and_columns(name, released, result, tmp_path, command):
    parameters = released.get("parameters", [])
    (line,) = re.findall(rf"(?m)^  {name}\b(.*)", succeeded(command("query")))
    assert line.split()[: len(parameters)] == parameters

    given = [f"--param={pair.replace('?', 'RELIANCE')}" for pair in parameters]
    out = tmp_path / "answer.parquet"
    succeeded(command("query", name, "--store", result.store, "--out", out, *given))
    assert_begins_with(columns(plain(out)), released["columns"])


def test_each_kind_of_finding_keeps_its_name(tmp_path):
    dates, folder = weekdays(20), tmp_path / "bars"
    stamp = pl.col("timestamp")

    def sessions(symbol, dates, bars=390, **shape):
        return make_bars(symbol, dates, bars, **shape)

    usual = sessions("AAA", dates)
    flat = {price: pl.lit(100.0) for price in PRICES}
    late = sessions("AAA", [dates[5]], start="12:30")
    parts = [
        edit(edit(edit(usual, 9, low=-1.0), 99, high=900.0), 199, low=9.0).filter(~on(dates[5])),
        usual[500],
        usual[501].with_columns(volume=pl.lit(1, pl.Int64)),
        late,
        sessions("AAA", [date(2021, 4, 3)]),  # a Saturday
        sessions("BBB", dates[:2]),
        sessions("BBB", dates[2:3], price=50.0),
        sessions("BBB", dates[3:4], bars=9),
        sessions("BBB", dates[4:5], bars=9, start="17:00"),
        sessions("BBB", dates[5:6]).with_columns(low=-1.0),
        sessions("BBB", dates[6:7]).with_columns(**flat, volume=pl.lit(0, pl.Int64)),
        sessions("BBB", dates[14:]),
        sessions("bbb", dates[:2]),
    ]
    write(folder / "most.parquet", pl.concat(parts))
    write(folder / "cut.parquet", (folder / "most.parquet").read_bytes()[:999])
    write(folder / "notes.csv", "topic,note\nbars,none\n")
    shared = sessions("CCC", dates[:1])
    lines = shared.filter(stamp.dt.hour() < 15).write_csv() + "CCC,never,1,1,1,1,1\n"
    leaving = write(folder / "leaving.csv", lines)
    settings = {
        "calendar": "XNYS",
        "universe": "AAA,BBB,bbb,CCC,NONE",
        "splits": write(
            tmp_path / "splits.csv", f"symbol,date,ratio\nAAA,{dates[9]},2\nNONE,{dates[9]},2\n"
        ),
        "estimator": "weak-form",
        "proxy": "gk",
        "draws": 0,
        "bad_prices": "keep",
    }
    run(folder, tmp_path / "store", **settings)
    leaving.unlink()
    write(folder / "rest.csv", shared.filter(stamp.dt.hour() >= 15))
    run(folder, tmp_path / "store", **settings, date_order="ymd")

    found = plain(tmp_path / "store/snapshots/*/quality/*.parquet").pl()["kind"]
    assert set(listed(RELEASES["0.1"]["findings"])) <= set(found)


def test_the_page_of_checks_names_each_finding_and_contradiction():
    """The page is generated from the table of checks, which gives `quality` its kinds."""
    page = (ROOT / "docs" / "checks.md").read_text("utf-8")
    named = set(re.findall(r"(?m)^\| \**`(\w+)`", page))
    assert all_released("findings") | all_released("contradictions") <= named


# Experiments


@pytest.mark.parametrize("name", entries("experiments"))
def test_an_experiment_has_its_design_and_outputs(name, archive, tmp_path, command, monkeypatch):
    # Rendering takes most of a small study's time, and only the figures' names matter here.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, file, **__: write(file, ""))
    daily = make_bars("SPX", dates=60, bars=1).with_columns(pl.col("timestamp").dt.date())
    inputs = {"india": archive, "sp500": write(tmp_path / "daily.csv", daily)}
    flags = ["--archive", inputs[name]] if name in inputs else ["--set=days=100"]
    succeeded(command("experiment", name, "--out", tmp_path, "--quick", "--direct", *flags))

    record = json.loads((tmp_path / name / "settings.json").read_text("utf-8"))
    assert {"experiment", "settings", "versions"} <= record.keys()
    figures = {png.stem for png in tmp_path.glob(f"{name}/*.png")}
    tables = [("comparison", RELEASES["0.1"]["comparison"])]
    for released in entries("experiments")[name]:
        assert set(listed(released["keys"])) <= record["settings"].keys()
        assert set(listed(released["figures"])) <= figures
        tables += [(f"{name}/{part}", released[part]) for part in ("repeats", "summary")]
    for stem, expected in tables:
        found = plain(tmp_path / f"{stem}.parquet")
        assert_begins_with(columns(found), expected)
        assert plain(tmp_path / f"{stem}.csv").columns == found.columns
