"""The calculation behind the looks of the default report."""
