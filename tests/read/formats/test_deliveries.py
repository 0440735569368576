"""One suite over every form of delivery: the same bars, read once, and refused when truncated."""

from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import levpanel
from levpanel.read.formats import json_records, parquet, text
from levpanel.read.sources import containers, streams

from archives import findings, ingest, make_bars, table, weekdays
from deliveries import DELIVERIES, assert_reads_as, records_of, refusal_of

DATES = weekdays(4)
BARS = pl.concat([make_bars("AAA", DATES, 20), make_bars("BBB", DATES[1:], 20, price=30.0)])
MARKET = {"hours": "09:30-09:50 America/New_York"}


def truncate_a_file(archive, settings):
    """Cut the first file of bars, or its container, in the middle of a row, and return its name."""
    name = next(r.source.name for r in records_of(archive, **settings) if r.status == "read")
    file = Path(name.partition("!/")[0])
    content = file.read_bytes()
    cut = content.rfind(b"\n", 0, len(content) * 2 // 3) + 15
    file.write_bytes(content[: max(cut, len(content) // 2)])
    return str(file)


@pytest.mark.parametrize("form", DELIVERIES)
def test_a_form_gives_the_bars_and_is_refused_when_truncated(tmp_path, form):
    settings = MARKET | DELIVERIES[form](BARS, tmp_path)
    assert_reads_as(tmp_path, BARS, **settings)
    file = truncate_a_file(tmp_path, settings)
    assert refusal_of(tmp_path, **settings).source.name.startswith(file)


@pytest.mark.parametrize("form", DELIVERIES)
def test_a_form_is_read_the_same_when_it_is_streamed(tmp_path, monkeypatch, form):
    monkeypatch.setattr(streams, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1500)
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 37)
    monkeypatch.setattr(json_records, "BLOCK_RECORDS", 37)
    assert_reads_as(tmp_path, BARS, **MARKET, **DELIVERIES[form](BARS, tmp_path))


@pytest.mark.parametrize("form", ["zstd", "zips in a tar", "Delta", "lean", "trades"])
def test_a_run_reads_a_form_once_and_keeps_its_days_when_it_is_truncated(
    tmp_path, monkeypatch, form
):
    archive, store = tmp_path / "archive", tmp_path / "store"
    settings = MARKET | DELIVERIES[form](BARS, archive)
    expected = levpanel.build_panel(BARS, **MARKET).panel
    assert ingest(archive, store, **settings, strict=True).files_read
    assert_frame_equal(table(store, "panel"), expected, rel_tol=1e-12, abs_tol=0)

    with monkeypatch.context() as patch:
        patch.setattr(containers, "Container", None)  # so that opening one fails
        assert ingest(archive, store, **settings).files_read == 0

    file = truncate_a_file(archive, settings)
    assert ingest(archive, store, **settings).exit_code == 3
    assert findings(store, "file_set_aside")["file"].str.starts_with(file).all()
    assert_frame_equal(table(store, "panel"), expected, rel_tol=1e-12, abs_tol=0)
