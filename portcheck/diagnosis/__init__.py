"""The default report: its questions, its verdict and its advice."""
