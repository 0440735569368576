"""Serving the main flow on a cron."""

import logging
import os
import re
import zlib
from pathlib import Path

from levpanel.config import read_config, validate
from levpanel.errors import UsageError
from levpanel.flows.server import prefect_server
from levpanel.market.sessions import market_of
from levpanel.settings import Settings

_log = logging.getLogger("levpanel")


def serve_on_cron(config: Path, cron: str) -> None:
    """Run the job at each tick until interrupted. Each run reads `config` afresh."""
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.types.entrypoint import EntrypointType

    from levpanel.flows.leverage import evening_flow

    settings = validate(Settings, read_config(config))
    zone = market_of(settings.reading).zone
    if zone is None:
        _log.warning("%s names no calendar, hours or timezone, so the cron counts in UTC.", config)
    try:
        schedule = CronSchedule(cron=cron, timezone=zone or "UTC")
    except ValueError:
        raise UsageError(
            f"--cron {cron!r} is not a cron expression. 18:30 on weekdays is '30 18 * * 1-5'."
        ) from None

    with prefect_server(lambda: None, scheduling=True) as url:
        _log.info(
            "Serving %s at %r, %s time, through %s. Ctrl-C stops.",
            config,
            cron,
            schedule.timezone,
            url,
        )
        evening_flow.serve(
            name=deployment_name(config),
            schedules=[schedule],
            parameters={"config": str(config.absolute())},
            limit=1,
            global_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
            ),
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def deployment_name(config: Path) -> str:
    """A deployment replaces any other of its name, and us/evening.toml is not jp/evening.toml."""
    place = zlib.crc32(os.fsencode(config.resolve()))
    return f"{re.sub(r'[/%&><]', '-', config.stem)}-{place:08x}"
