"""The only code that knows the results of statsmodels and arch, one file a model family."""
