Errors that are only uncorrelated
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks weak_errors``

Percent of correct MA(1) models rejected at the 5% level; the standard error is 0.7. The first three
columns are `LjungBox` with each null of `WeightedChiSquare`, and the last is `SelfNormalized`. With
normal z, the product is z(t) z(t-1), a martingale difference. The squared product z(t)² z(t-1) is not
one, and nor is an all-pass filter of skewed or of binary shocks.

.. csv-table::
   :file: weak_errors.csv
   :header-rows: 1

`SelfNormalized` is the steadiest. The null for uncorrelated errors rejects too seldom when the tails are
heavy.
