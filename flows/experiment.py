"""The entry point that a worker loads. levpanel must be installed where the worker runs."""

from levpanel.flows.experiment import experiment_flow

__all__ = ["experiment_flow"]
