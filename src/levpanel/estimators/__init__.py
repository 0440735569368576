"""Estimators and tests: arrays in, a frozen result out, no I/O."""
