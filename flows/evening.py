"""The entry point that a worker loads. levpanel must be installed where the worker runs."""

from levpanel.flows.leverage import evening_flow

__all__ = ["evening_flow"]
