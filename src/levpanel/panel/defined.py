"""--define: panel columns that the user writes in DuckDB SQL.

A definition is one expression over the other columns of its own row, earlier definitions included.
It can reach nothing else, so a day's value does not depend on how symbols are grouped for the work.
"""

from collections.abc import Mapping

import duckdb
import polars as pl

from levpanel.errors import UsageError

_OTHER_ROWS = ("aggregate", "window", "subquery", "volatile")
"""The words by which DuckDB refuses what TRY cannot hold."""


def define_columns(panel: pl.DataFrame, definitions: Mapping[str, str]) -> pl.DataFrame:
    """Append a column of numbers for each definition, with NULL where the SQL gives no number."""
    sealed = {"threads": 1, "enable_external_access": False, "lock_configuration": True}
    with duckdb.connect(config=sealed) as db:  # type: ignore[arg-type]
        for name, sql in definitions.items():
            values = _evaluate(db, panel, name, sql)
            panel = panel.with_columns(pl.when(values.is_finite()).then(values).alias(name))
    return panel


def _evaluate(db: duckdb.DuckDBPyConnection, panel: pl.DataFrame, name: str, sql: str) -> pl.Series:
    """TRY turns a row's failure into NULL, and refuses whatever looks beyond the row."""
    try:
        expression = duckdb.SQLExpression(sql)  # refuses all that is not one expression
        result = pl.DataFrame(db.from_arrow(panel.to_arrow()).select(f"TRY({expression})").pl())
    except duckdb.Error as error:
        cause = " ".join(str(error).partition("\n\n")[0].split())[:300]
        if any(word in cause for word in _OTHER_ROWS) and "try" in cause.lower():
            cause = "It may use only its own row: no aggregate, window, subquery or random number."
        raise UsageError(f"--define {name}={sql}: {cause}") from None
    if result.width != 1 or not (result.dtypes[0].is_numeric() or result.dtypes[0] == pl.Boolean):
        raise UsageError(f"--define {name}={sql}: It must give one number for each day.")
    return result.to_series().cast(pl.Float64)
