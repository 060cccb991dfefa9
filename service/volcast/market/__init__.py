"""Calendars, bars and daily measures."""
