"""The contract between a fitted model and the tests. It imports no modelling library."""
