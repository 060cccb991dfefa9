"""Intervals, value at risk, expected shortfall and news shocks."""
