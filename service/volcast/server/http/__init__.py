"""The read API as JSON, CSV and server-sent events, and the page."""
