"""The settings with which `inspect` tries again, where no file gives bars as it is."""

from collections import Counter
from collections.abc import Sequence

from levpanel.daily.shards import read_shard
from levpanel.errors import Suggestion
from levpanel.market.sessions import market_of
from levpanel.read.sources.source import Source
from levpanel.recipes import sql_of
from levpanel.settings import ReadOptions


def remedy_for(refused: Sequence[Source], options: ReadOptions) -> Suggestion | None:
    """What most of these files' refusals suggest, among those that leave the user no choice.

    The table `files` keeps only a refusal's words, so the files are read again for their records.
    """
    _, records = read_shard(refused, options, market_of(options), list)
    definite = [record.suggestions[0] for record in records if len(record.suggestions) == 1]
    votes = Counter(suggestion.flags for suggestion in definite)
    return max(definite, key=lambda suggestion: votes[suggestion.flags], default=None)


def with_remedy(options: ReadOptions, remedy: Suggestion) -> ReadOptions:
    """Apply the settings. The options hold a transform's SQL, where a flag may name a recipe."""
    sql = sql_of(remedy.settings.get("transform")) or options.transform
    return options.model_copy(update=remedy.settings | {"transform": sql})
