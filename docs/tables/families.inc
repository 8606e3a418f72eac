Model families and states of a fit
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks families``

Percent of correct models that the default report rejects at the 5% level, overall and by question.
Each series has 500 values and is fitted by statsmodels or arch from their own starting values; no
fit is dropped, converged or not. Errors are normal unless the row says otherwise, and "t likelihood"
rows have t(5) errors. The standard error is 1.4, so a few rows lie outside 3% to 7% by chance. A VAR is asked two questions; with GARCH errors
only its mean is right, so only that question is shown.

.. csv-table::
   :file: families.csv
   :header-rows: 1

The named tests on several series, with their chi-square distributions, after a VAR(1) fit of independent
AR(1) series with coefficient 0.5:

.. csv-table::
   :file: multivariate.csv
   :header-rows: 1

``MahdiMcLeod`` rejects too often once series times lags is a sizeable share of the observations,
because the determinant is then biased. Its result carries a note there.
