import polars as pl
import pyarrow.parquet as pq
import pytest

import levpanel
from levpanel.tables.contracts import contract, table_names

from archives import make_bars, panel_of, table


def test_validation_names_every_broken_rule(tmp_path):
    panel = panel_of(tmp_path, make_bars())
    broken = pl.concat([panel, panel[:1]]).with_columns(
        gk=-1.0, high=1.0, bars=pl.lit(None, pl.Int64)
    )
    with pytest.raises(levpanel.LevpanelError) as raised:
        contract("panel").validate(broken)
    for fault in ("6 rows break gk >", "open <= high", "'bars'", "unique"):
        assert fault in str(raised.value)


@pytest.mark.parametrize(
    "fault",
    [
        lambda panel: pl.concat([panel, panel[:1]]),
        lambda panel: panel.with_columns(gk=-1.0),
        lambda panel: panel.with_columns(bars=pl.lit(None, pl.Int64)),
        lambda panel: panel.with_columns(open=float("nan")),
        lambda panel: panel.with_columns(pl.col("bars").cast(pl.Float64)),
        lambda panel: panel.drop("gk"),
    ],
)
def test_one_fault_alone_is_enough(tmp_path, fault):
    with pytest.raises(levpanel.LevpanelError, match="breaks its contract"):
        contract("panel").validate(fault(panel_of(tmp_path, make_bars())))


def test_every_table_is_published_with_its_meanings_and_without_nan(tmp_path):
    panel_of(tmp_path, pl.concat([make_bars("AAA", 40), make_bars("BBB", 2)]), fits=True)
    for name in table_names():
        schema = pq.read_schema(tmp_path / "store" / "current" / name / "part-0.parquet")
        assert all(field.metadata[b"description"] for field in schema)
        floats = table(tmp_path / "store", name).select(pl.col(pl.Float64))
        assert not any(column.is_nan().any() for column in floats)


def test_a_store_opens_after_a_move_to_an_awkward_path(tmp_path):
    panel_of(tmp_path, make_bars())
    moved = (tmp_path / "store").rename(tmp_path / "it's [a] symbol=x *store")
    result = levpanel.connect(moved).execute("SELECT count(*), min(symbol) FROM panel")
    assert result.fetchone() == (5, "AAA")
