"""The report: one HTML page with its style, script and data inside."""

import json
from pathlib import Path

import polars as pl
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from levpanel.report.findings import by_kind, place
from levpanel.report.payload import page_data
from levpanel.report.verdict import (
    QUESTIONS,
    data_quality,
    lead_proxy,
    sector_rows,
    signed,
    universe_rows,
    verdict,
)
from levpanel.sql.export import saving
from levpanel.store.layout import published


def write_report(store: Path, out: Path) -> None:
    """Write the report on the store's current snapshot to the file `out`."""
    snapshot = published(store)
    rates, influence = snapshot.read("sign_rates"), snapshot.read("influence")
    leverage, pooled = snapshot.read("leverage"), snapshot.read("pooled_leverage")
    lead = lead_proxy(leverage, "rho")
    run = snapshot.read("runs").row(-1, named=True)
    kinds = by_kind(snapshot)
    top_dates = influence.filter(rank=1).select("proxy", "date", "rate_without")

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("assets")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"signed": signed, "count": "{:,}".format, "percent": "{:.0%}".format}
    templates.filters["place"] = place
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = templates.get_template("page.html").render(
        verdict=verdict(leverage, pooled, rates, influence, data_quality(kinds, run["n_days"])),
        questions=QUESTIONS,
        universe=universe_rows(pooled, lead).to_dicts(),
        sectors=sector_rows(pooled, lead).to_dicts(),
        run=run,
        span=snapshot.read("companies").select(pl.min("first_date"), pl.max("last_date")).row(0),
        rates=rates.join(top_dates, on="proxy", how="left")
        .sort("negative_rate", "proxy", descending=True, nulls_last=True)
        .to_dicts(),
        kinds=kinds,
        settings={
            key: value
            for key, value in json.loads(run["settings"]).items()
            if value not in (None, {})
        },
        libraries=json.loads(run["libraries"]),
        data=page_data(snapshot),
    )
    with saving(out, store) as draft:
        draft.write_text(page, "utf-8")
