"""What a run or an experiment prints when it ends."""

import json
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import polars as pl

from levpanel.cli.tables import print_table
from levpanel.estimators.series import MIN_DAYS
from levpanel.quality.table import CONTRADICTIONS, SPOILING, TROUBLE, URGENT
from levpanel.report.findings import Kind, amount, left_out, place
from levpanel.report.outcome import Outcome
from levpanel.report.verdict import (
    advice_on_proxies,
    against_zero,
    inflated_proxies,
    lead_estimate,
    lead_proxy,
    pooled_sign,
    sector_rows,
    universe_rows,
)
from levpanel.sql.database import connect
from levpanel.store.layout import CURRENT, Snapshot, published

if TYPE_CHECKING:
    from levpanel.pipeline.result import RunResult

_SHOWN = 5
_SECTORS_SHOWN = 12
_RUN_KEYS = (
    "run_id", "files_read", "files_unchanged", "files_set_aside", "files_gone", "days_removed",
    "faulty_symbols", "days_left_out",
)  # fmt: skip
_CONTRADICTIONS = [check.name for check in CONTRADICTIONS]


def print_run(store: Path, truth: pl.DataFrame | None = None) -> None:
    """Summarise the current snapshot. `truth` has each symbol's true rho, in a simulation."""
    snapshot = published(store)
    _print_changes(Outcome.of(store, snapshot))
    _print_pooled(snapshot)
    _print_leverage(store)
    _print_models(snapshot)
    if truth is not None:
        _print_truth(snapshot, truth)
    _print_unfitted(snapshot)
    _print_sign_rates(snapshot)
    click.echo(f"\nThe tables are in {store / CURRENT}. To see what you can ask of them:")
    click.echo(f"  levpanel query --store {shlex.quote(str(store))}")


def some(names: Sequence[str] | pl.Series) -> str:
    """List the first five names, with an ellipsis if there are more."""
    shown = ", ".join(names[:_SHOWN])
    return f"{shown}, …" if len(names) > _SHOWN else shown


def number(value: float | None, form: str = ".3f") -> str:
    return "" if value is None else format(value, form)


def print_dry_run(store: Path, snapshot: Snapshot) -> None:
    click.echo("This is what a run would publish.")
    _print_changes(Outcome.of(store, snapshot))
    _print_pooled(snapshot)
    click.echo("\nThis was a dry run, so nothing was changed.")


def print_run_as_json(result: "RunResult", snapshot: Snapshot, is_dry: bool = False) -> None:
    outcome = Outcome.of(result.store, snapshot)
    bars, days = left_out(outcome.kinds)
    record = {
        "published": not is_dry,
        "exit_code": result.exit_code,
        "store": str(result.store),
        **{name: outcome.run[name] for name in _RUN_KEYS},
        "removals": json.loads(outcome.run["removals"]),
        "left_out": {"days": days, "bars": bars},
        **outcome.as_json(),
        "pooled_leverage": result.pooled_leverage.to_dicts(),
        "sign_rates": result.sign_rates.to_dicts(),
    }
    print_json(record)


def print_json(record: Mapping[str, Any]) -> None:
    click.echo(json.dumps(record, indent=2, default=lambda moment: moment.isoformat()))


def _print_changes(outcome: Outcome) -> None:
    print_coverage(outcome)
    if outcome.before:
        print_behind(outcome)
    print_news(outcome)
    print_trouble(outcome, spoiling_to_stderr=True)


def print_coverage(outcome: Outcome) -> None:
    run = outcome.run
    first, last = outcome.companies.select(pl.min("first_date"), pl.max("last_date")).row(0)
    span = f", {first} to {last}" if first else ""
    if last != outcome.newest_date:
        span += ", which lies in the future"
    companies = amount(run["n_companies"], "company", "companies")
    click.echo(f"Panel: {amount(run['n_days'], 'company-day')} of {companies}{span}.")
    counts = (
        f"{run[f'files_{n}']:,} {n.replace('_', ' ')}"
        for n in ("read", "unchanged", "set_aside", "gone")
    )
    click.echo(f"Files: {', '.join(counts)}.")
    if outcome.before:
        gained = outcome.days_gained
        change = f"{'-' if gained < 0 else '+'}{amount(abs(gained), 'company-day')}"
        click.echo(f"Since run {outcome.before['run_id']}: {change} in the panel.")
    if removed := run["days_removed"]:
        click.echo(f"Removed: {amount(removed, 'company-day')}. The view removals has each one.")
        for row in json.loads(run["removals"])[:_SHOWN]:
            dates = " to ".join(dict.fromkeys([row["first_date"], row["last_date"]]))
            click.echo(f"  {row['symbol']} {dates}: {row['cause']} ({row['file']}).")
    _print_left_out(outcome.kinds)


def print_behind(outcome: Outcome) -> None:
    companies, newest = outcome.companies, outcome.newest_date
    behind = companies.filter((pl.col("last_date") < pl.lit(newest, pl.Date)).fill_null(True))
    if behind.height:
        counts = f"{behind.height:,} of {companies.height:,}"
        click.echo(f"Without the latest date: {counts} ({some(behind['symbol'])}).")


def _print_left_out(kinds: Mapping[str, Kind]) -> None:
    bars, days = left_out(kinds)
    _print_causes("company-day", days)
    if faults := [kind for name, kind in kinds.items() if name in _CONTRADICTIONS]:
        symbols = pl.concat(kind.rows["symbol"] for kind in faults).unique().sort()
        click.echo(
            f"  Those that contradict the settings are {sum(kind.counted for kind in faults):,}, "
            f"of {len(symbols):,} of the symbols ({some(symbols)})."
        )
    _print_causes("bar", bars)


def _print_causes(unit: str, by_kind: Mapping[str, int]) -> None:
    if total := sum(by_kind.values()):
        causes = ", ".join(f"{count:,} {kind}" for kind, count in by_kind.items())
        click.echo(f"Left out: {amount(total, unit)} ({causes}).")


def print_news(outcome: Outcome) -> None:
    """Print the findings that are new, and count the others in a line."""
    new = outcome.new_kinds
    if new:
        _print_findings("New findings" if outcome.before else "Findings", new)
    elif outcome.before:
        click.echo("\nNo new findings.")
    standing = Counter({name: kind.findings for name, kind in outcome.kinds.items()})
    standing -= Counter({name: kind.findings for name, kind in new.items()})
    if standing:
        kinds = some([f"{count:,} {name}" for name, count in standing.items()])
        click.echo(f"From earlier runs: {amount(standing.total(), 'finding')} ({kinds}).")


def _print_findings(title: str, kinds: Mapping[str, Kind]) -> None:
    click.echo(f"\n{title}, the most harmful first (the view named findings has them in words):")
    worst = pl.coalesce(
        pl.concat_str("symbol", "date", separator=" ", ignore_nulls=True).replace("", None),
        pl.col("file").str.split("/").list.last(),
    )
    rows = [(name, kind.findings, kind.rows.select(worst)[0, 0]) for name, kind in kinds.items()]
    print_table(["kind", "findings", "worst"], rows, "  ")
    for name, kind in kinds.items():
        if name in URGENT and name not in TROUBLE:
            for row in kind.rows.head(_SHOWN).iter_rows(named=True):
                click.echo(f"{place(row)}: {row['detail']}")


def print_trouble(outcome: Outcome, spoiling_to_stderr: bool = False) -> None:
    """Print the trouble that is not accepted, the newest first, and name what is mended."""
    unaccepted, mended = outcome.unaccepted, outcome.mended
    if mended.height or outcome.trouble.height:
        click.echo()
    newest_first = unaccepted.sort("first_run", descending=True, maintain_order=True)
    for (first_run, kind), rows in newest_first.group_by("first_run", "kind", maintain_order=True):
        since = f"Trouble since run {first_run}" if first_run else "Old trouble"
        lines = [f"{'New trouble' if first_run == outcome.run['run_id'] else since}, {kind}:"]
        lines += (f"  {subject(row)}: {row['detail']}" for row in rows.head(_SHOWN).to_dicts())
        if rows.height > _SHOWN:
            lines.append(f"  and {rows.height - _SHOWN:,} more")
        click.echo("\n".join(lines), err=spoiling_to_stderr and kind in SPOILING)
    if unaccepted.height:
        click.echo("Mend the trouble, or make it known with `levpanel accept`.")
    for title, rows in (
        ("Accepted", outcome.trouble.filter("accepted")),
        ("No longer found", mended),
    ):
        if rows.height:
            names = [
                f"{r['kind']} of {r['symbol'] or Path(r['file']).name}" for r in rows.to_dicts()
            ]
            click.echo(f"{title}: {some(names)}.")


def subject(finding: Mapping[str, Any]) -> str:
    """Say what a row of `quality` is about."""
    if finding["date"]:
        return f"{finding['symbol']} {finding['date']}"
    return " in ".join(filter(None, [finding["symbol"], finding["file"]]))


def _print_pooled(snapshot: Snapshot) -> None:
    pooled = snapshot.read("pooled_leverage")
    proxy = lead_proxy(snapshot.read("leverage"), "rho")
    universe = universe_rows(pooled, proxy)
    if universe.is_empty():
        return
    click.echo("\nLeverage ρ, the correlation of price and variance shocks, over all companies:")
    _print_pooled_rows(universe, "proxy")
    if lead := lead_estimate(pooled, proxy):
        meaning = pooled_sign(lead).meaning
        click.echo(f"The 95% interval from {proxy} {against_zero(lead)}: {meaning}.")
        if advice := advice_on_proxies(universe, lead):
            click.echo(advice)
    if universe["dispersion"].count():
        click.echo("Dispersion is the standard deviation of the companies' true ρ.")

    sectors = sector_rows(pooled, proxy)
    if sectors.height > _SECTORS_SHOWN:
        click.echo(
            f"\nThe {_SECTORS_SHOWN} largest of {sectors.height:,} sectors, from {proxy} "
            "(the table pooled_leverage has all):"
        )
        largest = sectors.sort("n_companies", "sector", descending=[True, False])
        _print_pooled_rows(largest.head(_SECTORS_SHOWN).sort("rho", "sector"), "sector")
    elif sectors.height:
        click.echo(f"\nBy sector, from {proxy}:")
        _print_pooled_rows(sectors, "sector")


def _print_pooled_rows(pooled: pl.DataFrame, label: str) -> None:
    header = [label, "n_companies", "rho", "rho_low", "rho_high", "dispersion"]
    rows = [
        (name, companies, *(number(value, ".2f") for value in figures))
        for name, companies, *figures in pooled.select(header).iter_rows()
    ]
    print_table(header, rows, "  ")


def _print_sign_rates(snapshot: Snapshot) -> None:
    rates = snapshot.read("sign_rates")
    if not rates["n_companies"].sum():
        return
    click.echo("\nSign rates, by the paper's weak-form estimator, for comparison.")
    click.echo("Noise pulls its ρ towards zero, and its test needs many companies:")
    rows = [
        (
            row["proxy"],
            row["n_companies"],
            row["n_valid"],
            number(row["median_rho"]),
            number(row["negative_rate"], ".2f"),
            number(row["p_value"]),
        )
        for row in rates.iter_rows(named=True)
    ]
    header = ["proxy", "n_companies", "n_valid", "median_rho", "negative_rate", "p_value"]
    print_table(header, rows, "  ")
    if biased := [p for p in inflated_proxies(snapshot.read("leverage")) if p in rates["proxy"]]:
        click.echo(f"Do not quote {some(biased)}: most companies' ticks are too coarse.")


def _print_unfitted(snapshot: Snapshot) -> None:
    short = snapshot.read("companies").filter(pl.col("n_days").is_between(1, MIN_DAYS - 1))
    if short.height:
        names = some([f"{symbol} has {n}" for symbol, n in short["symbol", "n_days"].iter_rows()])
        click.echo(f"\nToo short to fit, which takes {MIN_DAYS} days: {names}.")


def _print_leverage(store: Path) -> None:
    summary = connect(store).sql("FROM leverage_summary WHERE n_fitted > 0")
    if rows := summary.fetchall():
        click.echo("\nEach company on its own, by the state-space estimator (95% intervals):")
        shown = [[number(v) if isinstance(v, float) else v for v in row] for row in rows]
        print_table(summary.columns, shown, "  ")


def _print_models(snapshot: Snapshot) -> None:
    fitted = snapshot.read("leverage").drop_nulls("model")
    counts = fitted.group_by("proxy").agg(
        (pl.col("model") == model).sum().alias(model) for model in ("lognormal", "heston")
    )
    shares = [
        f"{lognormal:,} log-normal and {heston:,} Heston from {proxy}"
        for proxy, lognormal, heston in counts.sort("proxy").iter_rows()
    ]
    if shares:
        click.echo(f"Models of the variance: {'; '.join(shares)}.")


def _print_truth(snapshot: Snapshot, truth: pl.DataFrame) -> None:
    rows = truth.select("symbol", true_rho="rho")
    for name in ("fits", "leverage"):
        rows = rows.join(snapshot.read(name).filter(proxy="rv"), on="symbol", maintain_order="left")
    click.echo("\nEach company's ρ from rv, beside the truth:")
    shown = rows["symbol", "true_rho", "rho_corr", "rho", "rho_low", "rho_high"].iter_rows()
    print_table(
        ["symbol", "true", "weak form", "state space", "low", "high"],
        [(symbol, *(number(value, ".2f") for value in values)) for symbol, *values in shown],
        "  ",
    )


def print_comparison(rows: pl.DataFrame, out: Path) -> None:
    """Print an experiment's figures beside the paper's."""
    verdicts = {True: "yes", False: "NO", None: ""}
    lines = []
    for row in rows.iter_rows(named=True):
        decimals = len(row["printed"].partition(".")[2])
        ours, within = number(row["ours"], f".{decimals}f"), number(row["tolerance"], ".2g")
        lines.append(
            (
                row["experiment"],
                row["quantity"],
                row["printed"],
                ours,
                verdicts[row["agrees"]],
                within,
                row["rule"],
            )
        )
    print_table(["experiment", "quantity", "published", "ours", "agrees", "within", "rule"], lines)
    judged = rows["agrees"].count()
    click.echo(f"\n{rows['agrees'].sum()} of {judged} judged figures agree.")
    if judged < rows.height:
        click.echo(
            f"{rows.height - judged} are not judged, because their design is not the paper's."
        )
    click.echo(f"Tables and figures are in {out}.")
