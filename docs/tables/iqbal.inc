Iqbal's test, and the other tests of a fitted variance
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks iqbal``

Iqbal's paper has no simulations. These tables give the percent rejected by `AbsoluteResidual`, by
the full forms of `LiMak` and `WeightedLiMak`, and by `WongLing` and `MixedPortmanteau` (C12, C21
and C*), at 10 lags with their default nulls. Fits are Gaussian quasi-likelihood with a mean. GARCH has
(ω, α, β) = (0.05, 0.1, 0.85), GJR has (ω, α, γ, β) = (0.05, 0.04, 0.12, 0.85), and the AR
coefficient is 0.5. Skewed errors are a standardised chi-square(4).

.. csv-table:: Correct models at the 5% level; the standard error is 0.5
   :file: variance_size.csv
   :header-rows: 1

At the 1% level, every test that uses squares rejects two or three times too often once the errors are
heavy-tailed or skewed: a correlation of squares has a long right tail. `AbsoluteResidual` holds its
level. Results carry a note when a few large shocks dominate.

.. csv-table:: The same runs at the 1% level; the standard error is 0.2
   :file: variance_size_1.csv
   :header-rows: 1

.. csv-table:: Correct models in shorter series at the 5% level; the standard error is 0.7
   :file: iqbal_size.csv
   :header-rows: 1

The t(3) rows are outside the theory, which needs a fourth moment.

In the last table, ARCH(2) has ω = 0.2 and α = (0.1, 0.3), and GARCH(2,1) has ω = 0.05,
α = (0.02, 0.25) and β = 0.6. Squares have more power under normal errors, and absolute values under
heavy tails.

.. csv-table:: Wrong models at the 5% level; the standard error is at most 1.6
   :file: iqbal_power.csv
   :header-rows: 1
