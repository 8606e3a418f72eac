"""The base classes of every test."""
