"""The decision table, as a table."""

from itertools import product

import polars as pl
import pytest

from levpanel.ledger.decision import FACTS, RELEASES, TABLE, decide

EVERY_DAY = pl.DataFrame(list(product([False, True], repeat=len(FACTS))), list(FACTS), orient="row")
DECIDED = decide(EVERY_DAY.with_columns(pl.lit(True).alias(fact) for fact in RELEASES))


@pytest.mark.parametrize(
    ("true_facts", "action"),
    [
        ("offered", "compute"),
        ("", "remove"),
        ("needs_absent", "keep"),
        ("needs_absent news", "keep and report"),
        ("needs_absent offered news as_whole", "compute"),
        ("needs_absent offered news as_whole tail", "keep"),
        ("needs_absent offered news as_whole other_settings", "keep"),
        ("needs_absent offered news as_whole broken", "keep"),
        ("needs_absent offered news readable", "reread"),
        ("needs_absent offered news readable as_whole", "compute"),
        ("needs_absent offered news better", "compute"),
        ("needs_absent offered news better readable", "reread"),
        ("needs_absent offered news", "keep and report"),
    ],
)
def test_a_day_gets_its_action(true_facts, action):
    facts = {fact: fact in true_facts.split() for fact in FACTS}
    assert DECIDED.filter(**facts)["action"].item() == action


def test_no_day_that_needs_an_absent_file_is_removed_or_made_less_whole():
    needy = DECIDED.filter("needs_absent")
    assert "remove" not in needy["action"]
    assert needy.filter(action="compute", as_whole=False, better=False).is_empty()


def test_every_rule_decides_some_day():
    causes = {rule.cause for rule in TABLE if rule.action != "remove"}
    assert set(DECIDED.filter(pl.col("action") != "remove")["cause"]) == causes


@pytest.mark.parametrize("release", RELEASES)
def test_a_removal_has_its_release_as_its_cause(release):
    day = pl.DataFrame({fact: [fact == release] for fact in (*FACTS, *RELEASES)})
    assert decide(day)["action", "cause"].row(0) == ("remove", RELEASES[release])
