ARCH-LM, sign bias, stability, distribution and automatic lag
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

``python -m benchmarks added_tests``

Percent of correct models rejected at the 5% level; the standard error is 0.7. "Fit" is
``GoodnessOfFit`` and "Automatic" is ``EscancianoLobato``. Each test has its default null, and
"χ²" is the same statistic with ``null=ChiSquare()``. The AR coefficient is 0.5. GARCH(1,1) has
(ω, α, β) = (0.05, 0.1, 0.85), or (0.01, 0.1, 0.89) when persistent, and is fitted with a constant
mean and the true family of densities. "n/a" marks a test that does not apply, or whose assumed
density is wrong by design.

.. csv-table::
   :file: added_tests.csv
   :header-rows: 1

Results carry a note in these cases:

- After a GARCH fit the chi-square distributions mostly reject too seldom, which is why they are not the
  defaults.
- With heavy tails and 500 observations after a GARCH fit, the two tests on squares miss their level
  in either direction.
- ``Nyblom`` rejects too seldom after a short GARCH fit.
- ``EscancianoLobato`` rejects too often in short series, where it sometimes picks a lag above 1, and
  far too seldom after a fitted AR term, which absorbs lag 1.

``ArchLM`` also rejects too seldom at 100 observations, with no note.
