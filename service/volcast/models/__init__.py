"""Forecasting models, one file a family."""
