"""Whether the days contradict the settings, and which flag would mend that.

Each day carries its own evidence. One odd day is a finding; a pattern stops the run.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from levpanel.clock import DAY, MINUTE, clock_text, utc_offsets
from levpanel.market.sessions import CLOSE, OPEN, Market
from levpanel.settings import Reading

_c = pl.col
_KEY = ["symbol", "date"]


@dataclass(frozen=True)
class Contradiction:
    message: str
    flags: str | None = None


def is_shifted(market: Market) -> pl.Expr:
    """Days whose activity lies off the hours. Custom hours may leave much of it out on purpose."""
    least = 0.0 if market.custom is None else 0.8
    return _is_full() & (_c("shift") != 0) & (_c("shifted_share") >= least)


def _is_full() -> pl.Expr:
    return ~_c("is_daily") & (_c("bars") + _c("outside") >= pl.max_horizontal("needed", 3))


def contradiction(
    days: pl.DataFrame,
    holdings: pl.DataFrame,
    files: pl.DataFrame,
    reading: Reading,
    market: Market,
) -> Contradiction | None:
    """The first contradiction that judged `days` show."""
    evidence = _Evidence(
        days.filter(_c("bars") + _c("outside") > 0), holdings, files, reading, market
    )
    if found := evidence.repeated_stamps() or evidence.two_lengths():
        return found
    if not market.has_hours:
        return evidence.across_midnight() or evidence.a_day_early()
    return evidence.mislabelled() or evidence.shifted() or evidence.all_outside()


@dataclass(frozen=True)
class _Evidence:
    days: pl.DataFrame
    holdings: pl.DataFrame
    files: pl.DataFrame
    reading: Reading
    market: Market

    def repeated_stamps(self) -> Contradiction | None:
        stamps = (_c("bars") + _c("outside")).sum()
        symbols = self.days.group_by("symbol").agg(
            odd=(_c("conflicts").sum() > 1.5 * stamps + 5) | (_c("clashes").sum() > stamps / 2 + 1)
        )
        odd = self.days.join(symbols.filter("odd"), on="symbol", how="semi").filter(
            _c("conflicts") > 0
        )
        if odd.is_empty():
            return None
        return Contradiction(
            f"{self._file(odd)}: most stamps of {odd['symbol'].min()!s} occur several times with "
            "different prices, so its times of day or its symbols are not being read. Name their "
            "column, as in --columns time=NAME or --columns symbol=NAME, or use --symbol."
        )

    def two_lengths(self) -> Contradiction | None:
        spans = _c("spans").sum()
        layered = (spans >= 5) & (spans > _c("conflicts").sum() / 5)
        odd = self.days.filter(_c("conflicts") > 0).filter(layered.over("symbol"), _c("spans") > 0)
        if odd.is_empty():
            return None
        return Contradiction(
            f"{' and '.join(self._files(odd)[:3])}: {odd['symbol'][0]} has bars of more than one "
            f"length on the same dates, such as {odd['date'][0]}. Keep the shortest alone, for "
            "example with a glob such as 'bars/*_1min*' as the archive."
        )

    def a_day_early(self) -> Contradiction | None:
        """East of Greenwich, the midnight that starts a date is the evening before in UTC."""
        late = self.days.filter(_c("is_daily"), _c("earliest") >= 11 * 60 * MINUTE)
        sunday, friday = (_c("date").dt.weekday() == day for day in (7, 5))
        odd = late.filter(sunday & (sunday.sum() > 5 * friday.sum()).over("symbol"))
        if odd.is_empty() or self.market.zone or self._zone(file := self._file(odd)) != "UTC":
            return None
        return Contradiction(
            f"{file}: its daily bars are stamped {clock_text(odd['earliest'][0])} UTC from Sunday "
            "to Thursday, which is probably midnight of the exchange's next date. Name the "
            "exchange with --calendar, or its zone with --timezone.",
            "--calendar CODE",
        )

    def across_midnight(self) -> Contradiction | None:
        days = self.days.filter(~_c("is_daily"))
        pause = _c("earliest") + DAY - _c("latest").shift()
        next_day = (_c("symbol") == _c("symbol").shift()) & (_c("date").diff().dt.total_days() == 1)
        crosses = next_day & (pause <= _c("bar_length").clip(30 * MINUTE, 60 * MINUTE))
        days = days.with_columns(odd=crosses.fill_null(False))
        odd = days.filter(_c("odd") & (_c("odd").mean().over("symbol") >= 0.05))
        if odd.is_empty():
            return None
        file = self._file(odd)
        utc = " --timezone UTC" if self._is_zoneless(file) and not self.reading.timezone else ""
        return Contradiction(
            f"{file}: trading runs across midnight, as on {odd['date'].min()!s}, so the dates "
            "on its clock are not the exchange's. Name the exchange, as in --calendar XNYS"
            + (", and if these stamps are UTC, add --timezone UTC." if utc else ".")
            + " For a market that never closes, use --hours 00:00-24:00.",
            f"--calendar CODE{utc}",
        )

    def shifted(self) -> Contradiction | None:
        odd = self._pattern(self.days.filter(_is_full()), is_shifted(self.market), share=0.25)
        if odd.is_empty():
            return None
        file, zone = self._file(odd), self.market.zone
        shift = odd.select(_c("shift").quantile(0.5, "lower")).item()
        fact = (
            f"{file}: the trading of {odd['symbol'].min()!s} lies about {abs(shift) / 60:g} hours "
            f"{'after' if shift > 0 else 'before'} the session, {self._session(odd)}."
        )
        if abs(shift) * MINUTE < odd.select(_c("bar_length").min()).item():
            return Contradiction(f"{fact} A bar seems to straddle its edge: widen it with --hours.")
        if not self._is_zoneless(file):
            return Contradiction(
                f"{fact} Check that --calendar or --hours is this market's, with its zone."
            )
        if zone is None:
            return Contradiction(
                f"{fact} Put the market's zone after --hours, and the stamps' in --timezone."
            )
        noons = odd["date"].to_physical().to_numpy().astype(np.int64) * DAY + DAY // 2
        lead = float(np.median(utc_offsets(zone, noons))) / MINUTE
        if self.reading.timezone in (None, zone) and lead and abs(shift + lead) <= 60:
            remedy = "If they are UTC, add --timezone UTC."
            return Contradiction(
                f"{fact} Its stamps are probably not {zone} time. {remedy}", "--timezone UTC"
            )
        return Contradiction(
            f"{fact} Its stamps are probably not {self.reading.timezone or zone} time. Name their "
            "zone with --timezone, or the right hours with --calendar or --hours.",
            "--timezone ZONE",
        )

    def all_outside(self) -> Contradiction | None:
        if self.days.is_empty() or self.days["bars"].sum():
            return None
        file = self._file(self.days)
        first, last = self.days.select(pl.min("earliest"), pl.max("latest")).row(0)
        opening = self.market.hours(self.days["date"].to_physical().to_numpy())[:, OPEN].min()
        return Contradiction(
            f"{file}: no bar lies within the regular hours, {self._session(self.days)}. All lie "
            f"between {clock_text(first)} and {clock_text(last)}"
            + (", before the open: this is pre-market data only." if last < opening else ".")
            + (
                " If its stamps are in another zone, add --timezone."
                if self._is_zoneless(file)
                else ""
            )
        )

    def mislabelled(self) -> Contradiction | None:
        other, hint = ("end", 1) if self.reading.bar_label == "start" else ("start", -1)
        odd = self._pattern(self.days.filter(_is_full()), _c("label_hint") == hint, share=0.8)
        if odd.is_empty():
            return None
        run = (
            "one bar after the open to the close"
            if hint > 0
            else "the open to one bar before the close"
        )
        return Contradiction(
            f"{self._file(odd)}: its stamps run from {run}, so they mark each bar's {other}. "
            f"Add --bar-label {other}.",
            f"--bar-label {other}",
        )

    def _pattern(self, days: pl.DataFrame, odd: pl.Expr, share: float) -> pl.DataFrame:
        """The odd days of a symbol, or else of a file, that has `share` of such days.

        Three are needed, or all of a symbol's: results day can move one day's volume after hours.
        """
        days = days.with_columns(odd=odd.fill_null(False))
        if not days["odd"].any():
            return days.clear()
        count, mean = _c("odd").sum(), _c("odd").mean()
        lone = days["symbol"].n_unique() <= 3
        by_symbol = (mean >= share) & ((count >= 3) | ((mean == 1) & lone))
        found = days.filter(_c("odd") & by_symbol.over("symbol"))
        if found.is_empty():
            held = days.join(self.holdings.select(*_KEY, "file"), on=_KEY)
            found = held.filter(_c("odd") & ((mean >= 0.8) & (count >= 3)).over("file")).drop(
                "file"
            )
        return found.filter(_c("symbol") == _c("symbol").min())

    def _files(self, days: pl.DataFrame) -> list[str]:
        """The files that hold the first of these days."""
        first = days.select(_KEY).sort(_KEY).head(1)
        return sorted(self.holdings.join(first, on=_KEY, how="semi")["file"])

    def _file(self, days: pl.DataFrame) -> str:
        return self._files(days)[0]

    def _zone(self, file: str) -> str | None:
        zone: str | None = self.files.filter(file=file)["zone"].item()
        return zone

    def _is_zoneless(self, file: str) -> bool:
        return self._zone(file) == "none"

    def _session(self, days: pl.DataFrame) -> str:
        hours = np.median(self.market.hours(days["date"].to_physical().to_numpy()), axis=0)
        zone = f" {self.market.zone} time" if self.market.zone else ""
        return f"{clock_text(hours[OPEN])} to {clock_text(hours[CLOSE])}{zone}"
