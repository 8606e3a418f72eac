"""The options that give a new least-squares fit the same kind of covariance as the user's."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import OLS

_KEPT = ("maxlags", "use_correction", "groups", "time", "scale", "weights_func")
_LONGEST_HAC = 100


def covariance_options(fit: Any) -> dict[str, Any]:
    """Return those of an OLS, WLS or GLSAR result, which keeps them."""
    given = getattr(fit, "cov_kwds", None) or {}
    kept = {name: given[name] for name in _KEPT if name in given}
    if given.get("adjust_df") is False and kept.keys() & {"groups", "time"}:
        kept["df_correction"] = False
    return {"cov_type": fit.cov_type, "cov_kwds": kept or None, "use_t": fit.use_t}


def recovered_options(fit: Any) -> dict[str, Any]:
    """Find those that reproduce an AutoReg or ARDL result, which does not keep them."""
    plain = {"use_t": fit.use_t}
    if not len(fit.params):
        return plain
    variances, (rows, count) = np.diag(fit.cov_params()), fit.model._x.shape
    ols = OLS(fit.model._y, fit.model._x).fit()
    usual = np.diag(ols.normalized_cov_params) * ols.ssr / (rows - count * fit.use_t)
    if np.allclose(usual, variances, rtol=1e-8, atol=0):
        return plain
    choices = product(range(1, min(_LONGEST_HAC, rows)), ("bartlett", "uniform"), (False, True))
    hac = (
        dict(zip(("maxlags", "kernel", "use_correction"), each, strict=True)) for each in choices
    )
    for kind, options in [*((f"HC{n}", {}) for n in range(4)), *(("HAC", each) for each in hac)]:
        found = np.diag(ols.get_robustcov_results(kind, **options).cov_params())
        if np.allclose(found, variances, rtol=1e-8, atol=0):
            return plain | {"cov_type": kind, "cov_kwds": options or None}
    warnings.warn(
        "This fit does not record its cov_type, and the new one has the default. For yours, call "
        "new.model.fit(cov_type=...).",
        stacklevel=2,
    )
    return plain
