"""The RPCs. Each validates, calls one thing, and translates the answer."""
