Fisher and Gallagher (2012)
~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks fisher_gallagher``

Percent rejected at the 5% level in 1,000 runs, with its standard error, and the paper's rate in
brackets. None of the 634 cells is three standard errors from the paper's.

WQ is `WeightedLjungBox`, WM `WeightedMonti`, D `MahdiMcLeod`, Q `LjungBox` and M `Monti`, each with
its paper's null. WL is `WeightedLiMak` and L is `LiMak`, skipping the b lags of the fitted ARCH(b).
ARMA fits are exact maximum likelihood with a mean. MA coefficients have the paper's sign, which is
the opposite of statsmodels'. In Table 3, AIC picks an AR order from 1 to 4.

.. csv-table:: Table 1: size after AR(1) and MA(1) fits, n = 100, m = 20
   :file: fisher_gallagher_1.csv
   :header-rows: 1

.. csv-table:: Table 2: power against ARMA(2,2), n = 100, m = 20
   :file: fisher_gallagher_2.csv
   :header-rows: 1

.. csv-table:: Table 3: power against nonlinear means, n = 204
   :file: fisher_gallagher_3.csv
   :header-rows: 1

.. csv-table:: Table 4: power against GARCH(1,1)
   :file: fisher_gallagher_4.csv
   :header-rows: 1

.. csv-table:: Table 5: power against long-memory stochastic volatility
   :file: fisher_gallagher_5.csv
   :header-rows: 1

.. csv-table:: Table 6: size after AR(1)-ARCH(b) fits
   :file: fisher_gallagher_6.csv
   :header-rows: 1

.. csv-table:: Table 7: power after AR(1)-ARCH(b) fits
   :file: fisher_gallagher_7.csv
   :header-rows: 1
