"""Daily variance panels and leverage estimates from intraday equity archives."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from levpanel.api import build_panel as build_panel
    from levpanel.api import estimate as estimate
    from levpanel.api import read_bars as read_bars
    from levpanel.errors import LevpanelError as LevpanelError
    from levpanel.estimators.state_space.fit import fit_state_space as fit_state_space
    from levpanel.estimators.weak_form.curved_drift import curved_drift_test as curved_drift_test
    from levpanel.estimators.weak_form.fit import fit_weak_form as fit_weak_form
    from levpanel.flows.launch import run as run
    from levpanel.settings import Settings as Settings
    from levpanel.sql.database import connect as connect

# Each name loads on first use: a query should not wait for Numba, nor a fit for Prefect.
_HOMES = {
    "LevpanelError": "errors",
    "Settings": "settings",
    "build_panel": "api",
    "connect": "sql.database",
    "curved_drift_test": "estimators.weak_form.curved_drift",
    "estimate": "api",
    "fit_state_space": "estimators.state_space.fit",
    "fit_weak_form": "estimators.weak_form.fit",
    "read_bars": "api",
    "run": "flows.launch",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'levpanel' has no attribute {name!r}")
    return getattr(import_module(f"levpanel.{_HOMES[name]}"), name)
