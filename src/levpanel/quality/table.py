"""Every check, in one table. The findings, the summary and docs/checks.md follow from it.

To add one, write a function that finds its rows, and give it an entry here.
"""

from typing import Any

import polars as pl

from levpanel.daily.activity import FAR_BETTER
from levpanel.daily.stale import FEWEST_COPIES
from levpanel.quality import alignment, stops, ticks
from levpanel.quality.check import Check, Evidence, Facts, Overview
from levpanel.quality.checks import (
    dates,
    days,
    exclusions,
    feed,
    files,
    histories,
    prices,
    stale,
    symbols,
    unusable,
)
from levpanel.quality.overnight import HOLE_DAYS
from levpanel.quality.prices import splits
from levpanel.quality.prices.verdicts import DISAGREEMENT
from levpanel.quality.retention import FAULTY, LEAST_COVER
from levpanel.quality.scope import OddDays
from levpanel.read.dates import LONG_RUN, MOSTLY, TOO_LONG

# fmt: off
CONTRADICTIONS: tuple[Check[Evidence, OddDays | None], ...] = (
    Check(
        "repeated_stamps", "symbol", "leave out", alignment.repeated_timestamps,
        rule=f"Timestamps have over {alignment.CONFLICTS_PER_TIMESTAMP} conflicting duplicates "
        f"each, or over {alignment.CLASHING_SHARE:.0%} of them have closes far apart. A revised "
        "download gives one duplicate, at nearly the same price.",
        message="Most of its timestamps occur several times with different prices, so its times "
        "of day or its symbols are not being read. Name their column, as in --columns time=NAME or "
        "--columns symbol=NAME, or use --symbol. If folders such as series=EQ hold several "
        "series, choose one with --transform. --bar-length 1d on intraday bars does this too.",
    ),
    Check(
        "longer_than_a_day", "symbol", "leave out", alignment.longer_than_a_day,
        rule=f"{MOSTLY:.0%} of its daily bars (or {LONG_RUN + 1} in a row) lie a week, a month, "
        "a quarter or a year apart. Thin "
        "trading is never so regular. A whole file of such bars is set aside.",
        message=TOO_LONG,
    ),
    Check(
        "across_midnight", "symbol", "leave out", alignment.across_midnight,
        rule=f"Without hours, {alignment.CROSSING_SHARE:.0%} of the days begin within "
        f"{alignment.SHORTEST_PAUSE} minutes of the previous day's end, or for longer bars up to "
        f"{alignment.LONGEST_PAUSE}. The share is low, because after hours may pass midnight only "
        "in winter.",
        message="Trading runs across midnight, as on {odd_date}, so its dates as written are "
        "not the exchange's. Name the exchange, as in --calendar XNYS{if_utc}. For a market that "
        "never closes, use --hours 00:00-24:00.",
    ),
    Check(
        "a_day_early", "symbol", "leave out", alignment.a_day_early,
        rule="Without a zone, daily bars in UTC have times from "
        f"{alignment.EASTERN_MIDNIGHT_HOUR}:00 on, when dates begin in the east, with over "
        f"{alignment.SUNDAYS_PER_FRIDAY} Sundays for each Friday. A market that never closes has "
        "as many of both.",
        message="Its daily bars are timestamped {time} UTC from Sunday to Thursday, which is "
        "probably midnight of the exchange's next date. Name the exchange with --calendar, or its "
        "zone with --timezone.",
    ),
    Check(
        "wrong_bar_label", "symbol", "leave out", alignment.wrong_bar_label,
        rule=f"On {alignment.MISLABELLED_SHARE:.0%} of the full days, the first and last "
        "timestamps fit the other label. A late first trade and a closing auction mimic that on "
        "fewer.",
        message="Its timestamps run from {span}, so they mark each bar's {label}. "
        "Add --bar-label {label}.",
    ),
    Check(
        "wrong_clock", "symbol", "leave out", alignment.shifted_trading,
        rule=f"{alignment.SHIFTED_SHARE:.0%} of the full days are shifted, as in `shifted_day`. "
        "News shifts far fewer.",
        message="Its trading lies about {hours} hours {side} the session, {session}. {remedy}",
    ),
)
"""These are tried in order before the panel is built. What they leave out makes the exit code 3."""

STOPS: tuple[Check[stops.Outcome, pl.DataFrame], ...] = (
    Check(
        "wrong_setting", "archive", "stop", stops.wrong_setting,
        rule=f"One contradiction costs over {stops.MOST:.0%} of the symbols most of their days, "
        f"or {stops.SPREAD_SHARE:.0%} of them in several files. A setting is then likelier to be "
        "wrong than the data.",
        message="The data contradicts the settings, so nothing was published:\n{faults}",
    ),
    Check(
        "nothing_retained", "archive", "stop", stops.nothing_retained,
        rule="No day is left for the panel.",
        message="No day can be used, so nothing was published:\n{faults}",
    ),
)

INVALID_PRICES: Check[Overview, pl.DataFrame] = Check(
    "invalid_prices", "symbol", "note", unusable.with_remedies, urgent=True,
    rule=f"Over {unusable.INVALID_SHARE:.0%} of its bars are invalid, which bad prints never "
    f"are. For the first {unusable.EXAMINED_SYMBOLS} such symbols, a file is read again with "
    "other columns and decimal marks, to find the flag that mends it.",
    message="Most of its bars are invalid: a price is missing or not positive, or lies "
    "outside the high and low. {remedy}",
)
NO_RETAINED_DAY: Check[Evidence, pl.DataFrame] = Check(
    "no_retained_day", "symbol", "note", unusable.without_retained_day, urgent=True,
    rule="Its bars are valid, but every day is short, outside the hours or suspended.",
    message="None of its days is retained. {cause}",
)
"""These two are findings like the rest, which also explain a run that retains nothing."""


FINDINGS: tuple[Check[Facts, pl.DataFrame], ...] = (
    Check(
        "invalid_bar", "bar", "leave out", days.counted(FAULTY),
        rule="No trading could have given its prices. A price beyond the high or low by a "
        "millionth, as rounding leaves it, is valid.",
        message="Left out: a price is missing or not positive, or lies outside the high and low.",
    ),
    Check(
        "empty_row", "bar", "note", days.counted("empty"),
        rule="A row has a timestamp, but no price and no volume, as resampling leaves it where "
        "nothing was traded. It is no bar, so nothing is lost.",
        message="Passed over: rows with no price and no volume.",
    ),
    Check(
        "stale_bars", "bar", "leave out", days.counted("stale"),
        rule="Bars at a day's start or end are [filled forward](input.md#stale-bars-and-empty-rows)"
        f": they repeat a price with no volume, or {FEWEST_COPIES} or more are copies of one bar.",
        message="Left out: bars filled forward before the first trade or after the last.",
    ),
    Check(
        "missing_open", "bar", "note", days.counted("no_open"),
        rule="Its open alone is 0 or missing. An intraday bar takes its close for it, and a daily "
        "bar the previous close, as far as its range allows.",
        message="Kept: bars without an open. gk and the overnight return use a close instead.",
    ),
    Check(
        "bad_price", "bar", "leave out", prices.verdicts("bad_price"),
        rule="Its close lies between two [unexplained moves](prices.md) that cancel. Of a first "
        "bar whose open alone lies there, only the open goes.",
        message="Left out: prices that lie off those around them, the farthest{when} at {ratio} "
        "times.",
    ),
    Check(
        "exact_duplicate", "bar", "leave out", days.counted("duplicates"),
        rule="A bar repeats, as where downloads overlap.",
        message="Repeated bars were counted once.",
    ),
    Check(
        "conflicting_duplicate", "bar", "leave out", days.counted("conflicts"),
        rule="Bars share a timestamp but differ. The most volume wins, as the latest revision; "
        "then the higher high, low, open and close. Where most of a day's conflicting duplicates "
        "lie at two levels of price, the level that wins more timestamps takes all.",
        message="Bars share a timestamp but differ. Those with the most volume were kept.",
    ),
    Check(
        "longer_bars", "bar", "leave out", days.counted("spans"),
        rule="The day has intraday bars of several lengths. The shortest say the most.",
        message="Left out: longer bars that repeat the trading of shorter ones.",
    ),
    Check(
        "stray_high", "bar", "note", prices.verdicts("stray_high", "Cut back"),
        rule="Its high lies an [unexplained move](prices.md) above the closes around it. The "
        "high is cut back to the bar's open or close, and the bar stays. With mixed evidence it "
        "is only reported.",
        message="{done}: a high{when} at {ratio} times the prices around it.",
    ),
    Check(
        "stray_low", "bar", "note", prices.verdicts("stray_low", "Cut back"),
        rule="Its low lies an [unexplained move](prices.md) below the closes around it. The "
        "low is cut back to the bar's open or close, and the bar stays. With mixed evidence it "
        "is only reported.",
        message="{done}: a low{when} at {ratio} times the prices around it.",
    ),
    Check(
        "no_valid_bars", "day", "leave out", days.without_valid_bars,
        rule="Every bar is invalid, and not all are empty rows.",
        message="Dropped: none of its bars is valid.",
    ),
    Check(
        "outside_hours", "day", "leave out", days.dropped("outside_hours", count="outside"),
        rule="No bar lies within the hours.",
        message="Dropped: all its bars lie outside the hours.",
    ),
    Check(
        "short_day", "day", "leave out", days.dropped("short_day", count="bars"),
        rule=f"Its bars span under {LEAST_COVER:.0%} of its session or, without hours, of the "
        "symbol's median day. A fragment's variance would be too low.",
        message="Dropped: its {bars} bars span under half a day's trading.",
    ),
    Check(
        "sparse_day", "day", "note", days.sparse,
        rule=f"Its bars span the day, but would fill under {LEAST_COVER:.0%} of it. Quiet days are "
        "like that, and dropping them would bias every estimate.",
        message="Kept: it has only {bars} bars, so its measures are noisier than a full day's.",
    ),
    Check(
        "suspended_day", "day", "leave out", days.dropped("suspended_day", count="bars"),
        rule="One price all day and no volume, as vendors fill a suspension.",
        message="Dropped: one price all day and no volume.",
    ),
    Check(
        "repeated_day", "day", "leave out", days.dropped("repeated_day", count="bars"),
        rule="It repeats the previous daily bar, or one bar all day, with no volume or the same. "
        "Vendors fill a suspension so too.",
        message="Dropped: it only repeats an earlier bar.",
    ),
    Check(
        "copied_day", "day", "note", days.copied,
        rule="Its intraday bars give the previous day's prices, volume and rv.",
        message="Kept: it repeats the previous day. To leave either out, use --exclude.",
    ),
    Check(
        "bad_day", "day", "leave out", prices.verdicts("bad_day"),
        rule=f"Without its wrong prices, under {LEAST_COVER:.0%} of the day is left. A daily bar "
        "goes if its close is wrong.",
        message="Dropped: its prices{when} lie at {ratio} times those around them.",
    ),
    Check(
        "doubtful_price", "day", "note", prices.verdicts("doubtful_price"),
        rule="A move is [unexplained](prices.md), or nearly so, but nothing proves it wrong.",
        message="Kept: the price jumps to {ratio} times its level{when}{like}. That may be true. "
        "If not, use --exclude or --splits.",
    ),
    Check(
        "kept_price", "day", "note", prices.kept,
        rule="With --bad-prices keep: what the default would leave out, or take for a level shift.",
        message="Kept by --bad-prices: prices{when} at {ratio} times those around them{like}.",
    ),
    Check(
        "level_change", "day", "note", prices.verdicts("level_change"),
        rule="An [unexplained move](prices.md) within a day lasts, and has a split's ratio. The "
        "side with less volume is scaled to the other's level.",
        message="The price shifts to {ratio} times its level{when}{like}. The shift enters no "
        "return or range.",
    ),
    Check(
        "sources_disagree", "day", "note", prices.verdicts("sources_disagree"),
        rule=f"A daily bar meets intraday ones, and the sources differ by over "
        f"{DISAGREEMENT:.0%}. Where no day has both, the night must move by two "
        "usual ranges.",
        message="The daily bars lie at {ratio} times the intraday ones, as if adjusted otherwise. "
        "No return is taken from the previous day.",
    ),
    Check(
        "cut_short", "day", "note", days.cut_short,
        rule=f"At its ends it lacks over {days.LEAST_LACK:.0%} of its session or, without hours, "
        "of the median day, and far more than between its bars. Stale bars count as lacking.",
        message="Kept: it lacks {minutes} minutes at its ends, so its variance is too low.",
    ),
    Check(
        "shifted_day", "day", "note", days.shifted,
        rule=f"Moved, the hours would [score](inspect.md#the-score) {FAR_BETTER} higher. Since "
        "--hours may leave trading out on purpose, they must then also hold "
        f"{alignment.HELD_BY_MOVED_HOURS:.0%} of it.",
        message="Kept: its trading lies {shift} minutes off the hours.",
    ),
    Check(
        "incomplete_day", "day", "note", days.incomplete, urgent=True,
        rule="Its files have changed, but now give it less whole than it is stored, or it was "
        "stored with other settings.",
        message="Kept as it was, because the files at hand cannot replace it. Restore the file "
        "that held it. To go by the others alone, name that file to `levpanel prune`.",
    ),
    Check(
        "seam", "day", "note", days.seams,
        rule="[Rewritten days](evening-runs.md#rewrites) meet days that are at the old level.",
        message="Its prices are at {ratio} times the level of the day before, since only one of "
        "the two was rewritten. No return is taken there.",
    ),
    Check(
        "missing_session", "day", "note", dates.missing_sessions,
        rule="Between its first and last date, a symbol lacks a session of the calendar or, where "
        "none knows, a date of most other symbols.",
        message="{evidence} has no bars.",
    ),
    Check(
        "unlisted_session", "day", "note", dates.unlisted_sessions,
        rule="A date has bars, but the calendar has no session. Exchanges add some.",
        message="The calendar lacks this date: read with usual hours.",
    ),
    Check(
        "hole", "day", "note", days.holes,
        rule=f"Over {HOLE_DAYS} calendar days lie between retained days, and few holidays last so "
        "long. The return enters no fit, nor Yang-Zhang.",
        message="{gap} days since the previous day. No return is taken across them.",
    ),
    Check(
        "suspected_split", "day", "note", prices.verdicts("suspected_split", "Not used"),
        rule="An [unexplained](prices.md) overnight move lasts, and has a split's ratio. The "
        "return enters no fit, nor Yang-Zhang.",
        message="{done}: it opens at {ratio} times the previous close{like}. List a split in "
        "--splits, and a true move there with the ratio 1.",
    ),
    Check(
        "doubtful_split", "day", "note", days.doubtful_splits, urgent=True,
        rule="A split in --splits makes its overnight log move larger by over "
        f"{splits.DOUBTFUL_MOVE}, more than chance does. It is applied all the same, but "
        "no return is taken there.",
        message="It opened at {raw_ratio} times the previous close, and --splits makes that "
        "{ratio}. Check the split's date and ratio, and whether the prices are adjusted already.",
    ),
    Check(
        "wrong_bar_length", "symbol", "note", symbols.closer_than_stated, urgent=True,
        rule=f"Most of its days have over {symbols.CROWDED} times the bars that --bar-length "
        "leaves room for. An odd first or last bar adds fewer.",
        message="Its timestamps lie closer than --bar-length {length}, which says how long bars "
        "are and does not merge them.",
    ),
    Check(
        "volume_outside_hours", "symbol", "note", symbols.with_busy_auctions, urgent=True,
        rule=f"Over {symbols.AUCTION_SHARE:.0%} of its volume lies in the bars that --auctions "
        "would add. An ordinary minute has a fraction of one percent.",
        message="{percent}% of its volume lies just outside the hours, as an auction's does. "
        "--auctions counts those bars.",
    ),
    Check(
        "copied_opens", "symbol", "note", stale.with_copied_opens, urgent=True,
        rule=f"On {stale.COPIED_DAYS} days in a row, on all of fewer or on most of a month, "
        "the open equals the previous close or the day's own, while the price moves.",
        message="On {count} days from {first} to {last} its open only copies a close. That biases "
        "gk, yang_zhang and the overnight return; rv and parkinson do not use the open.",
    ),
    Check(
        "closes_only", "symbol", "note", stale.with_closes_only, urgent=True,
        rule=f"On {stale.COPIED_DAYS} days in a row the high equals the low, while the price "
        "moves from day to day.",
        message="On {count} days from {first} to {last} it has one price a day, so its proxies "
        "show next to no variance. Leave those days out with --exclude or --start.",
    ),
    Check(
        "running_volume", "symbol", "note", stale.with_running_volume, urgent=True,
        rule=f"Over {stale.RUNNING_BARS} bars or more, the volume hardly ever falls within a day.",
        message="On {count} days from {first} to {last} its volume looks like a running total, so "
        "the panel's is too high. If another column has each bar's, name it with --columns.",
    ),
    Check(
        "negative_prices", "symbol", "note", stale.with_negative_prices, urgent=True,
        rule=f"{stale.NEGATIVE_BARS} bars or more have prices in order, but below zero. Or "
        f"so many days lie under {stale.NEAR_ZERO:.0%} of the median price, with the usual range.",
        message="Its prices lie near or below zero on {count} days from {first} to {last}. If they "
        "are adjusted by subtracting dividends or rolls, all its returns are too large, most of "
        "all near zero. Use prices that are raw, or adjusted by ratio.",
    ),
    Check(
        "coarse_tick", "symbol", "note", ticks.with_coarse_tick, urgent=True,
        rule=f"Its mean `tick_share` is over {ticks.COARSE:.0%}. Rounding then adds more to rv as "
        "the price falls, which [looks like leverage](method.md#a-coarse-tick).",
        message="Rounding to the tick makes {percent}% of its rv, which would look like leverage. "
        "It gets no state-space fit from rv or the like, and its weak-form fits from those are "
        "biased. Use --leverage-proxy gk or parkinson, or longer bars.",
    ),
    Check(
        "excluded_day", "day", "leave out", exclusions.excluded, counts_days=True,
        rule="--exclude lists it. A symbol has one finding for each entry, at the first of the "
        "days, and a day that several entries list counts for the first.",
        message="Left out by --exclude: {days}. {reason}",
    ),
)
"""The findings that one bucket's days show."""

OVERALL: tuple[Check[Overview, pl.DataFrame], ...] = (
    Check(
        "rewritten_days", "symbol", "note", files.rewritten, urgent=True,
        rule="In this run, stored days have come back with all their prices at another level.",
        message="{count} stored days, {date} to {last}, have come back at {ratio} times their "
        "prices, as if adjusted anew or in another unit. The new prices are taken.",
    ),
    Check(
        "similar_symbols", "symbol", "note", symbols.similar,
        rule="Symbols differ only in case, punctuation or leading zeros. Or they have the same "
        f"four prices on {histories.SAME_DAYS} or more days in a row, with at least "
        f"{histories.DISTINCT_PRICES} different prices, which flat and penny stocks lack; that is "
        "one finding, at the one with the fewest bars, or else the most variance. They stay apart. "
        "In the middle of a long history it takes a month.",
        message="{group} count as different companies{how}.",
    ),
    Check(
        "symbol_without_data", "symbol", "note", symbols.without_data, urgent=True,
        rule="A symbol of the universe has no bars on the run's dates.",
        message="{cause}",
    ),
    Check(
        "stopped_symbol", "symbol", "note", feed.stopped,
        rule=f"It lacks the archive's newest {feed.STOPPED_DATES} dates or more. A late file costs "
        "fewer, and dates in the future do not count.",
        message="It has no bars on the {count} dates since, up to {newest}. It was delisted or "
        "renamed, or its feed has stopped.",
    ),
    Check(
        "split_without_data", "symbol", "note", symbols.unused_splits,
        rule="A symbol in --splits has no bars.",
        message="--splits lists it, but the archive has no such symbol.",
    ),
    Check(
        "exclusion_without_data", "symbol", "note", exclusions.unused, urgent=True,
        rule="An entry of --exclude matches no day of the archive, whatever the run's symbols and "
        "dates.",
        message="--exclude lists {what}, but {cause}",
    ),
    Check(
        "unreadable_row", "bar", "leave out", files.with_unreadable_rows,
        rule="A row has a price but no readable timestamp or symbol, or a date over a year ahead. "
        "If most are so, the file is set aside.",
        message="Left out: rows with no readable timestamp or symbol, such as {example}.",
    ),
    Check(
        "file_set_aside", "file", "leave out", files.set_aside, urgent=True,
        rule="It is damaged, truncated or ambiguous. Days that it gave before stay, and the exit "
        "code is 3.",
        message="{cause}",
    ),
    Check(
        "no_valid_day", "file", "note", feed.without_valid_day, urgent=True,
        rule="It can be read, but has no valid bar at all, or none on the archive's newest date, "
        "as when a night's prices are all zero.",
        message="It gave no valid day{since}: its prices are missing, zero or out of order. Fetch "
        "it again.",
    ),
    Check(
        "file_passed_over", "file", "leave out", files.passed_over,
        rule="It holds no bars.",
        message="{cause}",
    ),
    Check(
        "second_table", "file", "note", files.partly_read,
        rule="A sheet has more prices to the right of its table, beyond an empty column. Those are "
        "mostly working columns.",
        message="{note} Only the first table is read. To have another read, give it a sheet.",
    ),
    Check(
        "file_gone", "file", "note", files.gone,
        rule="The archive no longer has it, or it was overwritten. The store may be the only copy "
        "of its days.",
        message="Its days stay in the store until it is pruned.",
    ),
    Check(
        "stale_settings", "file", "note", files.read_otherwise, urgent=True,
        rule="It is gone or unreadable, and the input settings have changed since it was read.",
        message="It cannot be read again, so its days stay as they were read, with {reading}.",
    ),
    Check(
        "missing_archive", "archive", "note", feed.missing_archives, urgent=True,
        rule="An archive that the store knows is not there, or its glob matches nothing. The exit "
        "code is 3.",
        message="The archive is missing, so nothing new came from it. Its days stay. Check its "
        "disk, or take it out of the settings.",
    ),
    Check(
        "beyond_calendar", "archive", "note", dates.beyond_calendar, urgent=True,
        rule="Bars lie before the calendar's start or past its end. It is one finding for all "
        "those dates.",
        message="The calendar {calendar} runs from {first} to {last}. The archive's dates beyond "
        "that, {count} in all, are read with the usual hours, and the sessions are the dates of "
        "most symbols. A later exchange_calendars may know them.",
    ),
)
"""The findings that need the files, or all buckets."""
# fmt: on

KINDS: tuple[Check[Any, Any], ...] = (
    *CONTRADICTIONS,
    *FINDINGS,
    *OVERALL,
    INVALID_PRICES,
    NO_RETAINED_DAY,
)
"""The checks that can give rows of `quality`."""

URGENT = tuple(check.name for check in KINDS if check.urgent or check in CONTRADICTIONS)
"""The kinds that a run's summary prints in full."""


SPOILING = ("missing_archive", "file_set_aside", *(check.name for check in CONTRADICTIONS))
"""The kinds that make the exit code 3, and stop a run under --strict, until they are accepted."""

TROUBLE = (*SPOILING, "no_valid_day", "invalid_prices", "stopped_symbol")
"""The kinds that every summary and `status` repeat until they are mended or accepted."""


EVENTS = ("rewritten_days",)
"""The kinds that tell what a single run met, and so are new each time."""
