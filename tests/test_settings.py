import json

import pytest

from levpanel.config import validate
from levpanel.settings import Settings

from archives import make_bars, table, write


def test_flags_win_over_the_file_whose_paths_count_from_its_folder(tmp_path, command):
    write(tmp_path / "job" / "bars" / "a.parquet", make_bars())
    text = """
        archive = "bars"
        store = "out"
        direct = true
        kernels = 20
        ewma-span = 5
        end = 2021-03-03
    """
    config = write(tmp_path / "job" / "run.toml", text.encode("utf-8-sig"))
    assert command("run", "--config", config, "--kernels", 30).exit_code == 0
    settings = json.loads(table(tmp_path / "job" / "out", "runs")["settings"][0])
    assert (settings["kernels"], settings["ewma_span"], settings["end"]) == (30, 5, "2021-03-03")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--start", "01/02/2020"], "--start: '01/02/2020' is not a date"),
        (["--start", "2021-01-02", "--end", "2021-01-01"], "is after --end"),
        (["--solver", "ols"], "'exact' or 'sklearn'"),
        (["--proxy", "vix"], "--proxy"),
        (["--kernels", "2"], "--kernels"),
        (["--timezone", "America/NewYork"], "America/New_York"),
        (["--calendar", "XNYZ"], "XNYS"),
        (["--hours", "16:00-09:30"], "within one day"),
        (["--columns", "close"], "ROLE=NAME"),
        (["--config", "nowhere.toml"], "No such file"),
        ([""], "A path is empty"),
        (["--store", ""], "A path is empty"),
        (["--window-step", "5"], "needs --window"),
        (["nowhere"], "no such file or folder"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(tmp_path, command, flags, message):
    result = command("run", tmp_path, "--store", tmp_path / "store", "--direct", *flags)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "store").exists()


def test_an_unknown_key_is_an_error(tmp_path, command):
    config = write(tmp_path / "run.toml", 'archive = "."\nstore = "out"\nkernals = 20')
    result = command("run", "--config", config)
    assert result.exit_code == 2
    assert "'kernals' is not a setting. Did you mean kernels?" in result.stderr


def test_a_question_mark_in_an_s3_glob_is_not_taken_for_a_secret():
    values = {"archive": "s3://bars/year=202?/month=01", "store": "store"}
    assert validate(Settings, values).archive == (values["archive"],)
