"""Generated stubs of the volcast.v1 API."""
