"""The tables' contracts in schemas/, and all that follows from them.

One declaration gives a table's types, its pandera schema, its Parquet metadata and its page of
the data dictionary. Polars, PyArrow and pandera load only in the methods that use them.

A file of schemas/ declares one table. A file of schemas/estimators/ declares one estimator, with
its `module`, its place in the `order` of a run, and its tables. One of those that has the key
`rolling` gets a second table for rolling windows, whose name begins with rolling_.
"""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from levpanel.bundled import bundled
from levpanel.errors import LevpanelError

if TYPE_CHECKING:
    import pandera.polars as pandera
    import polars as pl
    import pyarrow as pa
    from pandera.errors import SchemaError

VARIANCE = "variance per year"
"""The unit of the panel's proxies."""
_VALUES = "the rules on values"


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
    measure: Literal["realized", "range"] | None = None
    formula: str | None = None
    """The function that gives a range measure, if that has another name than the column."""
    smoothed: bool = False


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
    extensible: bool = False
    """Whether the user's own columns of numbers may follow the declared ones."""

    def extended(self, names: Iterable[str]) -> "Contract":
        """The contract of a table with these columns, some of which the user may have defined."""
        declared = {column.name for column in self.columns}
        added = [name for name in names if name not in declared and self.extensible]
        defined = [Column(name, "float", "Defined with --define.", nullable=True) for name in added]
        return replace(self, columns=[*self.columns, *defined]) if defined else self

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

    def validate(self, table: "pl.DataFrame") -> None:
        """Raise with every broken rule, not just the first."""
        from pandera.config import ValidationDepth, config_context
        from pandera.errors import SchemaErrors

        try:
            with config_context(True, ValidationDepth.SCHEMA_AND_DATA):  # whatever PANDERA_* say
                self._pandera.validate(table, lazy=True)
        except SchemaErrors as errors:
            faults = (fault for error in errors.schema_errors for fault in self._said(error, table))
            raise LevpanelError(
                f"The table {self.name} breaks its contract, so nothing was published:\n  "
                + "\n  ".join(faults)
            ) from None

    @cached_property
    def _pandera(self) -> "pandera.DataFrameSchema":
        """The rules on values are one check, since a check for each takes five times as long."""
        import pandera.polars as pandera
        import polars as pl

        keeps_all = pl.all_horizontal(True, *self._rules.values())
        return pandera.DataFrameSchema(
            {c.name: pandera.Column(self.schema[c.name], nullable=True) for c in self.columns},
            checks=pandera.Check(lambda data: data.lazyframe.select(keeps_all), name=_VALUES),
            unique=self.key if self.unique else None,
            strict=True,
        )

    @cached_property
    def _rules(self) -> dict[str, "pl.Expr"]:
        """Whether each row keeps each rule on values. A NULL can break only IS NOT NULL."""
        import polars as pl

        rules = {condition: pl.sql_expr(condition) for condition in self.checks}
        for column in self.columns:
            value = pl.col(column.name)
            if not column.nullable:
                known = value.fill_nan(None) if column.type == "float" else value
                rules[f"'{column.name}' IS NOT NULL"] = known.is_not_null()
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

    def _said(self, error: "SchemaError", table: "pl.DataFrame") -> list[str]:
        """One of pandera's errors in words. That of the values names each rule that is broken."""
        if getattr(error.check, "name", None) != _VALUES or dict(table.schema) != dict(self.schema):
            return [str(error)[:300]]
        broken = {text: table.filter(~rule).height for text, rule in self._rules.items()}
        return [f"{count:,} rows break {text}" for text, count in broken.items() if count]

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


class Estimator(NamedTuple):
    """An estimator's module within levpanel.estimators, and the declarations of its tables."""

    module: str
    tables: dict[str, dict[str, Any]]


@cache
def estimators() -> dict[str, Estimator]:
    """By their names in --estimator, in the order in which they run."""
    files = {file.stem: _read(file) for file in (bundled("schemas") / "estimators").glob("*.toml")}
    return {
        name: Estimator(file["module"], {k: v for k, v in file.items() if isinstance(v, dict)})
        for name, file in sorted(files.items(), key=lambda item: item[1]["order"])
    }


def table_names() -> list[str]:
    """All the tables of a store."""
    names = [file.stem for file in bundled("schemas").glob("[!_]*.toml")]
    return sorted([*names, *_of_estimators()])


@cache
def contract(name: str) -> Contract:
    """A table's contract. With FILE.PART, that of one table in a file that has several.

    A column that _shared.toml declares takes from there whatever the table leaves out. `like`
    appends the columns and checks of another table, less those named in `without`. `measures_of`
    takes another table's realized measures, by the day, and appends those that have no place yet.
    """
    declared, known = _declaration(name), _declaration("_shared")["columns"]
    listed = declared.get("columns", {})
    if "measures_of" in declared:
        measures = _by_the_day(contract(declared["measures_of"]))
        known, listed = known | measures, listed | {k: listed.get(k, {}) for k in measures}
    columns = [Column(k, **(known.get(k, {}) | fields)) for k, fields in listed.items()]
    checks = declared.get("checks", [])
    if "like" in declared:
        model, without = contract(declared["like"]), declared.get("without", [])
        columns += [column for column in model.columns if column.name not in without]
        checks = [*checks, *model.checks]
    return Contract(
        name,
        declared["about"],
        declared["key"],
        declared.get("unique", True),
        columns,
        checks,
        declared.get("period"),
        declared.get("extensible", False),
    )


def measures(kind: Literal["realized", "range"]) -> list[Column]:
    """The panel's measures of one kind."""
    return [column for column in contract("panel").columns if column.measure == kind]


def proxies() -> list[Column]:
    """The panel's columns that can stand in for the variance."""
    return [column for column in contract("panel").columns if column.unit == VARIANCE]


def _declaration(name: str) -> dict[str, Any]:
    if name in _of_estimators():
        return _of_estimators()[name]
    file, _, part = name.partition(".")
    declared = _read(bundled("schemas") / f"{file}.toml")
    return declared[part] if part else declared


@cache
def _read(file: Path) -> dict[str, Any]:
    return tomllib.loads(file.read_text("utf-8"))


def _of_estimators() -> dict[str, dict[str, Any]]:
    tables = {k: v for estimator in estimators().values() for k, v in estimator.tables.items()}
    rolling = {f"rolling_{k}": _rolling(k, v) for k, v in tables.items() if "rolling" in v}
    return tables | rolling


def _rolling(name: str, table: dict[str, Any]) -> dict[str, Any]:
    """The declaration of a table's rolling windows."""
    return {
        "about": f"{table['rolling']['about']} Empty without --window.",
        "key": ["window_end", *table["key"]],
        "period": "window_end" if "symbol" in table["key"] else None,
        "columns": {"window_start": {}, "window_end": {}},
        "like": name,
        "without": table["rolling"].get("without", []),
    }


def _by_the_day(panel: Contract) -> dict[str, dict[str, Any]]:
    """The fields of the realized measures before they are annualised."""
    return {
        column.name: {
            "type": column.type,
            "about": column.about,
            "unit": column.unit and column.unit.replace("per year", "per day"),
            "nullable": True,
            "min": column.min,
        }
        for column in panel.columns
        if column.measure == "realized"
    }
