"""Null distributions: each turns an observed statistic into a p-value."""
