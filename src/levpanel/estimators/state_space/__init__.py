"""Stochastic volatility models that are fitted with a Kalman filter."""
