Mahdi's mixed tests
~~~~~~~~~~~~~~~~~~~

``python -m benchmarks mahdi``

Percent rejected at the 5% level in 1,000 runs, with its standard error, and the paper's rate in
brackets. A dagger marks a gap of more than three standard errors. The models are the paper's.

=============  =====================================================================================
Column         Test
=============  =====================================================================================
C12, C21       `MixedPortmanteau` as a plain sum on 3m - p - q - 1 degrees of freedom, which of all
               its forms is nearest to the paper's tables
Q12, Q21, Q22  `CrossPortmanteau` and `McLeodLi`
WL             `WongLing` with ``form="published"``
LM             `BoxPierce` on squares, on m degrees of freedom
default        `MixedPortmanteau` as the package runs it
printed        ``form="published"``
=============  =====================================================================================

The two published forms count only the runs in which their matrix is positive definite. The printed
C12 rejects 7-21% of correct models, so it cannot be what the paper's tables show.

.. csv-table:: Table 1: size after ARMA fits
   :file: mahdi_1.csv
   :header-rows: 1

C12 and C21 run about one point above the paper on average. Its null takes a degree of freedom for the
mean, which costs none; the default null does not. The one dagger, on WL, is at 10 lags of 100
observations, where a sum without the Ljung-Box factor is at its most conservative.

.. csv-table:: Table 2: size after GARCH fits
   :file: mahdi_2.csv
   :header-rows: 1

The daggers on C12 and C21 come from one set of runs, and are the top of that one-point excess. LM runs
about a point below the paper, which does not state its degrees of freedom; m is conservative after a
variance model. The daggers on WL have one cause: the printed matrix assumes Gaussian errors, so it is
nearly singular or worse when the sample's tails are heavier, and its inverse inflates the statistic.
The paper's column is matched by leaving the matrix out:

.. csv-table:: Wong and Ling's plain sum on 2m - p - q degrees of freedom
   :file: mahdi_2_plain.csv
   :header-rows: 1

The paper shows power only as figures, so the last two tables have no brackets. Here C12 and C21 are the
default form, and the standard error is at most 1.6. B1 and B2 have the strengths 0.3 and 0.4.

.. csv-table:: Power after an AR fit whose order BIC picks
   :file: mahdi_power_b.csv
   :header-rows: 1

.. csv-table:: Power after an AR(1)-ARCH(1) fit
   :file: mahdi_power_d.csv
   :header-rows: 1

The paper finds its test the most powerful in general. We do not: a mixed test covers more faults, and
against each one it usually trails the test aimed at that fault alone.
