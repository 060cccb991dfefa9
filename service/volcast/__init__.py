"""Streaming volatility forecasts from five-minute bars."""
