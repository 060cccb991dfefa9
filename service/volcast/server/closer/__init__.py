"""Brings symbols up to date: closes their sessions, runs the engine and publishes."""
