"""The volcast command."""
