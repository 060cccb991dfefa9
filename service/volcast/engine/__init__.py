"""Advances a symbol over new sessions: members, then weights, then risk."""
