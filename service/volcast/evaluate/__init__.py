"""Backtests, losses, statistical tests and reports."""
