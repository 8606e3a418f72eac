"""Residual diagnostics for fitted time-series models."""

__version__ = "0.1.0"
