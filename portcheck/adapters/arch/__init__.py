"""The fits of arch."""
