"""A schedule under fire: files arrive, and processes are killed at random moments.

    python benchmarks/soak.py [TICKS] [SEED]

Prints the table of docs/scheduling.md, and fails if a promise of that page is broken.
"""

import os
import random
import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle, product
from pathlib import Path

import polars as pl
import psutil

import levpanel
from levpanel.simulate.archive import simulate_archive
from levpanel.store.layout import published
from levpanel.tables.contracts import table_names

from tables import print_table

TICK = 20
"""Seconds. A run takes about half of that, mostly to start."""
VICTIMS = ("the run", "the server", "the schedule", "everything")


class Soak:
    def __init__(self, folder: Path) -> None:
        self.folder, self.store, self.seen = folder, folder / "store", set()
        simulate_archive(folder / "all", 4, 80)
        bars = pl.read_parquet(f"{folder}/all/*/*.parquet", hive_partitioning=False)
        self.days = [
            own for _, own in bars.group_by(pl.col("timestamp").dt.date(), maintain_order=True)
        ]
        (folder / "bars").mkdir()
        (folder / "job.toml").write_text('archive = "bars"\nstore = "store"\ncalendar = "XNYS"')
        for _ in range(35):
            self.deliver()
        self.start()

    def deliver(self) -> None:
        if self.days:
            self.days.pop(0).write_parquet(draft := self.folder / "day.tmp")
            draft.rename(self.folder / "bars" / f"day-{len(self.days)}.parquet")

    def start(self) -> None:
        words = "schedule", "--config", self.folder / "job.toml", "--cron", f"* * * * * */{TICK}"
        with (self.folder / "log").open("a") as log:
            self.schedule = psutil.Popen(
                [sys.executable, "-m", "levpanel", *words],
                env=os.environ | {"PREFECT_HOME": str(self.folder / "prefect")},
                stdout=log,
                stderr=log,
            )

    def processes(self, victim: str = "everything") -> list[psutil.Process]:
        word = {
            "the run": "tick",
            "the server": "levpanel.flows.embedded",
            "the schedule": "schedule",
        }
        found = []
        for process in [self.schedule, *self.schedule.children(recursive=True)]:
            self.seen.add(process)
            with suppress(psutil.Error):
                found += [process] * (victim not in word or word[victim] in process.cmdline())
        return found

    def await_publish(self) -> float:
        start, before = time.monotonic(), os.path.realpath(self.store / "current")
        while os.path.realpath(self.store / "current") == before:
            assert time.monotonic() - start < 10 * TICK, (self.folder / "log").read_text()
            self.processes()
            time.sleep(0.1)
        return time.monotonic() - start

    def strike(self, victim: str, number: int, chance: random.Random) -> float:
        """At some moment of a run. Returns the seconds from the restart to the next publish."""
        while self.processes("the run"):
            time.sleep(0.05)
        while not self.processes("the run"):
            time.sleep(0.05)
        time.sleep(chance.uniform(0, TICK / 4))
        for process in self.processes(victim):
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        if victim in ("the schedule", "everything"):
            self.schedule.wait(30)
            self.start()
        self.deliver()
        return self.await_publish()

    def left_behind(self) -> int:
        self.processes()
        self.schedule.terminate()
        alive = psutil.wait_procs(self.seen, 30)[1]
        return sum(process.status() != psutil.STATUS_ZOMBIE for process in alive)

    def equals_a_rebuild(self) -> bool:
        settings = {"archive": self.folder / "bars", "calendar": "XNYS", "direct": True}
        rebuilt = published(levpanel.run(settings | {"store": self.folder / "rebuilt"}).store)
        stored = published(self.store)
        return all(stored.read(n).equals(rebuilt.read(n)) for n in table_names() if n != "runs")


def main(ticks: int = 30, seed: int = 0) -> None:
    chance, folder, waits = random.Random(seed), Path(tempfile.mkdtemp()), {}
    blows = list(product(VICTIMS, (signal.SIGKILL, signal.SIGTERM)))
    chance.shuffle(blows)
    soak, start = Soak(folder), time.monotonic()
    try:
        soak.await_publish()
        for victim, number in cycle(blows):
            if time.monotonic() - start > ticks * TICK:
                break
            waits.setdefault((victim, number.name), []).append(soak.strike(victim, number, chance))
        soak.await_publish()
    finally:
        left = soak.left_behind()
    rows = [(*blow, len(own), f"{max(own) / TICK:.1f}") for blow, own in sorted(waits.items())]
    print_table(["Killed", "With", "Times", "Most ticks to the next publish"], rows)
    same, log = soak.equals_a_rebuild(), (folder / "log").read_text()
    runs = published(soak.store).read("runs").height
    print(f"{(time.monotonic() - start) / TICK:.0f} ticks; {runs} publishes;")
    print(f"{left} processes left; {log.count('Traceback')} tracebacks; equals a rebuild: {same}")
    assert same and not left and max(map(max, waits.values())) <= 2 * TICK, log
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
