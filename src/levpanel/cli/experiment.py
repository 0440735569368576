"""What `levpanel experiment` prints."""

from pathlib import Path

import click
import polars as pl

from levpanel.cli.summary import number
from levpanel.cli.tables import print_table


def print_comparison(rows: pl.DataFrame, out: Path) -> None:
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
