Does the advice name the fault?
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks advice``

One fault is planted at a time, in 500 series with normal shocks and 500 with t(6) shocks. The fit is
an AR(1) with a constant, or a GARCH(1,1) for the missing leverage. "rejected" is the percent of
reports that reject at the 5% level. "named" is the percent of those whose first advice proposes the
missing term first, with the right period if it is seasonal.

.. csv-table::
   :file: advice.csv
   :header-rows: 1

The seasonal processes have both coefficients 0.5. The default 10 lags do not reach lag 12, so few of
those monthly fits are rejected; with monthly dates, the report notes this and asks for ``lags=24``.
The GARCH errors have (ω, α, β) = (0.05, 0.15, 0.8), and the GJR errors (ω, α, γ, β) = (0.02, 0.02,
0.15, 0.88). A TAR process has its first coefficient after a negative value and its second otherwise.
