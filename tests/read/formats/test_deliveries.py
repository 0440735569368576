"""One suite over every form of delivery: the same panel, read once, and safe when truncated."""

import os

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from levpanel.read.formats import json_records, parquet, text
from levpanel.read.sources import containers, streams

from archives import findings, ingest, make_bars, panel_of, table, weekdays
from deliveries import DELIVERIES

DATES = weekdays(4)
BARS = pl.concat([make_bars("AAA", DATES, 20), make_bars("BBB", DATES[1:], 20, price=30.0)])
QUICK = {"hours": "09:30-09:50 America/New_York", "estimator": "weak-form", "proxy": "gk"}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return panel_of(tmp_path_factory.mktemp("clean"), BARS, **QUICK)


@pytest.mark.parametrize("form", DELIVERIES)
def test_a_form_gives_the_panel_is_read_once_and_keeps_its_days(
    tmp_path, monkeypatch, expected, form
):
    archive, store = tmp_path / "archive", tmp_path / "store"
    settings = QUICK | DELIVERIES[form](BARS, archive)
    assert ingest(archive, store, **settings, strict=True).files_read
    assert_frame_equal(table(store, "panel"), expected, rel_tol=1e-12, abs_tol=0)

    with monkeypatch.context() as patch:
        patch.setattr(containers, "Container", None)  # so that opening one fails
        assert ingest(archive, store, **settings).files_read == 0

    file = table(store, "files").filter(status="read")["file"][0].partition("!/")[0]
    with open(file, "rb") as content:  # noqa: PTH123
        cut = content.read().rfind(b"\n", 0, content.tell() * 2 // 3) + 15
    os.truncate(file, max(cut, os.stat(file).st_size // 2))  # noqa: PTH116
    assert ingest(archive, store, **settings).exit_code == 3
    assert findings(store, "file_set_aside")["file"].str.starts_with(file).all()
    assert_frame_equal(table(store, "panel"), expected, rel_tol=1e-12, abs_tol=0)


@pytest.mark.parametrize("form", DELIVERIES)
def test_a_form_is_read_the_same_when_it_is_streamed(tmp_path, monkeypatch, expected, form):
    monkeypatch.setattr(streams, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1500)
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 37)
    monkeypatch.setattr(json_records, "BLOCK_RECORDS", 37)
    settings = QUICK | DELIVERIES[form](BARS, tmp_path / "archive")
    ingest(tmp_path / "archive", tmp_path / "store", **settings, strict=True)
    assert_frame_equal(table(tmp_path / "store", "panel"), expected, rel_tol=1e-12, abs_tol=0)
