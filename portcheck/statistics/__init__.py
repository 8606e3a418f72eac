"""Test statistics, one file a family."""
