"""The tables' contracts in schemas/, and all that follows from them.

One declaration gives a table's types, its pandera schema, its Parquet metadata and its page of
the data dictionary. Polars, PyArrow and pandera load only in the methods that use them.
"""

import tomllib
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from levpanel.bundled import bundled
from levpanel.errors import LevpanelError

if TYPE_CHECKING:
    import polars as pl
    import pyarrow as pa


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    about: str
    unit: str | None = None
    nullable: bool = False
    min: float | None = None
    max: float | None = None
    above: float | None = None
    values: list[str] | None = None
    older: str | None = None
    """SQL for its value in a snapshot that was written without it."""


@dataclass(frozen=True)
class Contract:
    name: str
    about: str
    key: list[str]
    unique: bool
    columns: list[Column]
    checks: list[str]
    """SQL conditions that no row may make false."""
    period: str | None = None
    """The column by whose year a large table is cut into parts."""

    @cached_property
    def schema(self) -> "pl.Schema":
        import polars as pl

        types = {
            "text": pl.String(),
            "integer": pl.Int64(),
            "float": pl.Float64(),
            "boolean": pl.Boolean(),
            "date": pl.Date(),
            "timestamp": pl.Datetime("us"),
        }
        return pl.Schema({column.name: types[column.type] for column in self.columns})

    def conform(self, *parts: "pl.DataFrame") -> "pl.DataFrame":
        """The parts as one table: declared columns and types, in key order, NULL for NaN."""
        import polars as pl

        schema = self.schema
        frames = [part[schema.names()] for part in parts if part.height]
        if not frames:
            return schema.to_frame()
        typed = [frame if frame.schema == schema else frame.cast(schema) for frame in frames]
        table = pl.concat(typed).sort(self.key).rechunk()
        floats = [table[name] for name, dtype in schema.items() if dtype == pl.Float64]
        wild = [pl.col(values.name) for values in floats if not values.is_finite().all()]
        return table.with_columns(pl.when(values.is_finite()).then(values) for values in wild)

    def rules(self) -> dict[str, "pl.Expr"]:
        """Whether each row keeps each rule on values. A NULL keeps them all."""
        import polars as pl

        rules = {condition: pl.sql_expr(condition) for condition in self.checks}
        for column in self.columns:
            value = pl.col(column.name)
            limits = (
                (">=", value.ge, column.min),
                ("<=", value.le, column.max),
                (">", value.gt, column.above),
                ("IN", value.is_in, column.values),
            )
            for sign, test, limit in limits:
                if limit is not None:
                    rules[f"{column.name} {sign} {limit}"] = test(limit)  # type: ignore[arg-type]
        return {text: rule.fill_null(True) for text, rule in rules.items()}

    def validate(self, table: "pl.DataFrame") -> None:
        """Raise with every broken rule, not just the first."""
        if not self._is_plainly_kept(table) and (faults := self._faults(table)):
            raise LevpanelError(
                f"The table {self.name} breaks its contract, so nothing was published:\n  "
                + "\n  ".join(faults)
            )

    def _is_plainly_kept(self, table: "pl.DataFrame") -> bool:
        """In one query. pandera takes ten times as long over a small part, and a store has many."""
        import polars as pl

        if table.schema != self.schema:
            return False
        needed = [column for column in self.columns if not column.nullable]
        tests = [*self.rules().values(), *(pl.col(c.name).is_not_null() for c in needed)]
        tests += (pl.col(c.name).is_not_nan() for c in needed if table[c.name].dtype.is_float())
        if self.unique:
            tests.append(pl.struct(self.key).is_first_distinct())
        return bool(table.select(pl.all_horizontal(True, *tests).all()).item())

    def _faults(self, table: "pl.DataFrame") -> list[str]:
        import pandera.polars as pandera
        from pandera.config import ValidationDepth, config_context
        from pandera.errors import SchemaErrors

        types, faults = self.schema, []
        schema = pandera.DataFrameSchema(
            {c.name: pandera.Column(types[c.name], nullable=c.nullable) for c in self.columns},
            unique=self.key if self.unique else None,
            strict=True,
        )
        try:
            with config_context(True, ValidationDepth.SCHEMA_AND_DATA):
                schema.validate(table, lazy=True)
        except SchemaErrors as errors:
            faults += [str(error)[:300] for error in errors.schema_errors]
        for text, rule in self.rules().items() if dict(table.schema) == dict(types) else ():
            if broken := table.filter(~rule).height:
                faults.append(f"{broken:,} rows break {text}")
        return faults

    def to_arrow(self, table: "pl.DataFrame") -> "pa.Table":
        """The table with each column's meaning and unit as metadata."""
        import polars as pl
        import pyarrow as pa

        plain = table.to_arrow(compat_level=pl.CompatLevel.oldest())
        fields = [
            field.with_metadata({"description": column.about, "unit": column.unit or ""})
            for field, column in zip(plain.schema, self.columns, strict=True)
        ]
        return pa.Table.from_arrays(
            plain.columns, schema=pa.schema(fields, {"description": self.about})
        )


def table_names() -> list[str]:
    return sorted(file.stem for file in bundled("schemas").glob("[!_]*.toml"))


@cache
def _declaration(name: str) -> dict[str, Any]:
    """A file of schemas/, or with FILE.PART one table of it."""
    file, _, part = name.partition(".")
    declared = tomllib.loads((bundled("schemas") / f"{file}.toml").read_text("utf-8"))
    return declared[part] if part else declared


@cache
def contract(name: str) -> Contract:
    """A column that _shared.toml declares takes from there whatever the table leaves out.

    `like` appends the columns and checks of another table, less those named in `without`.
    """
    declared = _declaration(name)
    shared = _declaration("_shared")["columns"]
    columns = [
        Column(column, **(shared.get(column, {}) | fields))
        for column, fields in declared.get("columns", {}).items()
    ]
    checks = declared.get("checks", [])
    if "like" in declared:
        model = contract(declared["like"])
        columns += [
            column for column in model.columns if column.name not in declared.get("without", [])
        ]
        checks = [*checks, *model.checks]
    unique, period = declared.get("unique", True), declared.get("period")
    return Contract(name, declared["about"], declared["key"], unique, columns, checks, period)
