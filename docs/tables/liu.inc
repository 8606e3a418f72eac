Liu, Fan, Zhang and Liu (2022)
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks liu``

The series is an ARMA(1,1) of n = 400 with intercept mu and GARCH(1,1) errors. The model is correct at
c = 0, and the shocks are more autocorrelated as c grows. EL is `EmpiricalLikelihood`, and WeL its
weighted form. Q is `LjungBox` with the martingale null, the limit of the random weighting that the paper
uses. Each cell is the percent rejected at the 5% level in 1,000 runs, with its standard error, and the
paper's rate in brackets. A dagger marks a gap of more than three standard errors. None of our tests
depends on mu, so its two values repeat one experiment.

.. csv-table:: Table 3.1: finite variance, 2 lags
   :file: liu_3_1.csv
   :header-rows: 1

.. csv-table:: Table 3.2: finite variance, 6 lags
   :file: liu_3_2.csv
   :header-rows: 1

.. csv-table:: Table 3.3: nearly infinite variance, 2 lags
   :file: liu_3_3.csv
   :header-rows: 1

.. csv-table:: Table 3.4: nearly infinite variance, 6 lags; one of the paper's rates is illegible
   :file: liu_3_4.csv
   :header-rows: 1

EL under finite variance agrees in every cell, and so does the size of WeL. The daggers fall in three
groups. Our statistic equals a slow search on the formulas, and we could not pin down what the paper's
code did differently.

- **Q.** The paper's Q rejects at most 1% of correct models, and at 6 lags almost nothing of any model,
  so its critical values are too large. Ours holds the level.
- **The power of WeL** is higher here, at the same size. Under finite variance the weights sit at their
  floor at least half the time and seldom reach twice it, so WeL should stay near EL, as it does here.
  The paper's loss of power would need much stronger weights than it prints.
- **EL under infinite variance** rejects less often here, right model or wrong. The test is not valid
  there. The statistic is a minimum, so a search that stops early errs toward the paper's figures.
  Our own search was refused in 24 of the 8,000 runs of Table 3.4, which are left out.

Both forms reject too often at 10 lags of 400 observations, and the pseudo-observation helps little.
Results carry a note when the series is that short.

.. csv-table:: Correct models; the standard error is 0.6 at 2 lags and about 2 at 10
   :file: liu_size.csv
   :header-rows: 1

.. csv-table:: CPU time of one test at n = 2,000 and 6 lags, beside statsmodels' ARMA(1,1) fit
   :file: liu_speed.csv
   :header-rows: 1
