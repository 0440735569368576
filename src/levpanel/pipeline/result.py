"""What a run gives back."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from levpanel.quality.table import SPOILING


@dataclass(frozen=True, repr=False)
class RunResult:
    """What a run published. It prints as a summary, and `levpanel.connect` has every table.

    Attributes:
        faulty_symbols: How many symbols have days that contradict the settings.
        days_left_out: How many such days there are.
        trouble: The kinds of trouble that stand and are not accepted, such as `file_set_aside`.
    """

    store: Path
    run_id: int
    files_read: int
    files_unchanged: int
    files_set_aside: int
    sign_rates: pl.DataFrame
    leverage: pl.DataFrame
    pooled_leverage: pl.DataFrame = field(default_factory=pl.DataFrame)
    faulty_symbols: int = 0
    days_left_out: int = 0
    trouble: tuple[str, ...] = ()

    @property
    def exit_code(self) -> int:
        return 3 if set(self.trouble) & set(SPOILING) else 0

    def __repr__(self) -> str:
        lines = [
            f"Run {self.run_id}, published to {self.store}",
            f"Files: {self.files_read:,} read, {self.files_unchanged:,} unchanged, "
            f"{self.files_set_aside:,} set aside",
        ]
        if self.faulty_symbols:
            lines.append(f"Days that contradict the settings: {self.days_left_out:,}")
        if self.trouble:
            lines.append(f"Trouble: {', '.join(self.trouble)}")
        universe = (row for row in self.pooled_leverage.to_dicts() if row["sector"] is None)
        pooled = [row for row in universe if row["rho"] is not None]
        if pooled:
            lines.append("Leverage ρ over all companies, with its 95% interval:")
        for row in pooled:
            low, high = row["rho_low"], row["rho_high"]
            interval = "" if low is None else f" [{low:.2f}, {high:.2f}]"
            lines.append(
                f"  {row['proxy']}: {row['rho']:.2f}{interval}, n = {row['n_companies']:,}"
            )
        rates = [row for row in self.sign_rates.to_dicts() if row["negative_rate"] is not None]
        if rates:
            listed = (f"{row['proxy']} {row['negative_rate']:.0%}" for row in rates)
            lines.append(f"Sign rates: {', '.join(listed)}")
        return "\n".join([*lines, "Tables: .pooled_leverage, .leverage, .sign_rates"])
