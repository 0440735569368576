"""The compiled stamp parser, whose short cuts must change nothing."""

import polars as pl
import pytest

from levpanel.read.parse.iso import parse_iso


@pytest.mark.parametrize("count", [3, 5000])
@pytest.mark.parametrize("odd", [[], ["2021-03-11"], [None]])
def test_iso_stamps_are_read_wherever_polars_keeps_their_bytes(count, odd):
    moments = pl.Series(range(count)) * 61_000 + 1_615_000_000_000
    written = moments.cast(pl.Datetime("ms")).dt.strftime("%F %T").to_list()
    text = pl.Series(["2000-01-01 00:00", *written, *odd])
    for column in (text[1:], pl.concat([text[1:2], text[2:]])):
        assert parse_iso(column)[0][:count].tolist() == moments.to_list()


@pytest.mark.parametrize(
    "ending",
    ["", ":05", ":05Z", ":05+0530", ":05.250-04:00", ":05.123456+05:30", ":05.123456789-04:00"],
)
def test_a_stamp_reads_the_same_after_a_similar_one_as_alone(ending):
    model = f"2021-03-11T09:30{ending}"
    changed = [model[:at] + c + model[at + 1 :] for at in range(len(model)) for c in "0127:x"]
    after = parse_iso(pl.Series([stamp for other in changed for stamp in (model, other)]))
    alone = [[part.item() for part in parse_iso(pl.Series([other]))] for other in changed]
    assert [list(pair) for pair in zip(*after, strict=True)][1::2] == alone
