Zhu (2016)
~~~~~~~~~~

``python -m benchmarks zhu``

Percent rejected at the 5% level, with its standard error, and the paper's rate in brackets. A dagger
marks rates more than three standard errors apart.

Q is `LjungBox`, WQ `WeightedLjungBox`, M `Monti` and WM `WeightedMonti`. The digit gives the null:
1 is the chi-square or gamma distribution, 2 is `RandomWeighting` with ``scaling="plain"``, and 3 is its default
scaling. SN is `SelfNormalized`, beside the paper's rate for the related test of Kuan and Lee (2006).
ARMA fits are exact maximum likelihood without a mean, where the paper uses least squares. Tables 1
and 2 use the paper's 500 weightings, and the others 200.

.. csv-table:: Table 1: size after an AR(1) fit with ARCH(1) errors
   :file: zhu_1.csv
   :header-rows: 1

.. csv-table:: Table 2: power against ARMA(1,1) with ARCH(1) errors
   :file: zhu_2.csv
   :header-rows: 1

In Table 2, the columns ending in 1 take their critical values from simulated correct models, 2,000
here and 1,000 in the paper. The error in those values is shared by all four columns and is not in the
standard errors, which is the likely cause of their daggers: the same statistics agree with the paper
under random weighting. SN is not the paper's test, and has less power than it at two lags.

Tables 3 and 4 fit a power ARCH(1) model to 1,000 values through `PowerGARCHAdapter`, with the plain
scaling. CF is the test of Carbon and Francq (2011): `LiMak` after arch's fit at the true power.

.. csv-table:: Table 3: size after a power ARCH(1) fit
   :file: zhu_3.csv
   :header-rows: 1

.. csv-table:: Table 4: power against power ARCH(2)
   :file: zhu_4.csv
   :header-rows: 1

The daggers in both tables are in CF. At power 1 the paper's CF rejects 7-8% of correct models, and
ours 3-4%. Its power is not corrected for size, and is higher than ours at 32 lags. The paper does not
say how it estimates that test's covariance, which is the likely cause.

.. csv-table:: Table 7 of the supplement: size with blocks, after an MA(1) fit to model (1.5)
   :file: zhu_7.csv
   :header-rows: 1

With n = 100 and blocks of 5, we reject far fewer correct models than the paper reports. Twenty blocks
estimate the covariance from little more than the products that make up the statistic, so the two rise
together. The paper shows that fall with longer blocks at n = 500, but not at n = 100. Results with
fewer than 30 blocks carry a note.

.. csv-table:: `HongSpectral` in Tables 1, 2 and 7; the power in Table 2 is corrected for size
   :file: zhu_spectral.csv
   :header-rows: 1

B, D, P and Q are the Bartlett, Daniell, Parzen and quadratic-spectral kernels, and bandwidths 1, 2 and
3 are :math:`3 n^{0.3}`, :math:`9 n^{0.3}` and :math:`12 n^{0.3}`. The four daggers are sizes of the
Daniell kernel at wide bandwidths, where the paper rejects more often. We have not found the cause.
