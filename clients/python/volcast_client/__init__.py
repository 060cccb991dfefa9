"""The volcast client."""
