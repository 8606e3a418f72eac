Does the advice name the fault?
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks advice``

One fault is planted at a time, in 100 series with normal shocks and 100 with t(6) shocks. The fit
lacks that one term: it is an AR(1) with a constant, but a constant for the MA term, a random walk
for the drift and the logs, and a GARCH(1,1) for the leverage. "rejected" is the percent of reports
that reject at the 5% level. "named" is the percent of those whose first suggestion is of the missing
kind. With t(6) shocks, a normal GARCH is rightly told of its tails before its leverage.

.. csv-table::
   :file: advice.csv
   :header-rows: 1

The seasonal autoregressions have both coefficients 0.5, and patterns, rises and steps are added to
an AR(1) of 0.5 with unit shocks. The GARCH errors have (ω, α, β) = (0.05, 0.15, 0.8), and the GJR
errors (ω, α, γ, β) = (0.02, 0.02, 0.15, 0.88). A TAR process has its first coefficient after a
negative value and its second otherwise.
