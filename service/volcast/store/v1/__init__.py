"""Generated stubs of the stored formats."""
