"""Several models of one series, side by side."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.forecast_frames import forecasts_in
from portcheck.adapters.registry import adapt
from portcheck.data.time_index import Period
from portcheck.diagnosis.diagnose import diagnose
from portcheck.diagnosis.options import Tests, checked_options
from portcheck.errors import OptionError, PortcheckError
from portcheck.looks.look import Look
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution
from portcheck.options import one_of
from portcheck.reporting.backtest import BacktestReport
from portcheck.reporting.report import DiagnosticReport
from portcheck.workflows.losses import LOSSES, Loss, Scored, ranking, scored, scored_backtests
from portcheck.workflows.tables import fill_table, report_row

_SAME_LIKELIHOOD = 0.1


def compare(
    fits: Mapping[Hashable, Any],
    lags: int | None = None,
    *,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
    tests: Tests = None,
    period: Period = None,
    looks: Iterable[Look] | Look = (),
    holidays: Any = None,
    interval_level: float | None = None,
    loss: str | Loss | None = None,
) -> pd.DataFrame:
    """Diagnose several models, and set them side by side.

    Parameters
    ----------
    fits : mapping
        Each fitted model or `ForecastErrors` under its name. Or reports of `backtest` or
        `diagnose`, which keep their own options. Or the frame of a cross-validation of one series.
    lags, alpha, null, tests, period, looks, holidays, interval_level : optional
        As in `diagnose`.
    loss : {"squared", "absolute"} or callable, optional
        The loss of a forecast error; by default squared. A function takes arrays of the actual
        values and the forecasts, and returns the loss of each. Backtests take none: they have the
        quantile loss, or the joint loss of Patton, Ziegel and Chen (2019) if all have ``es``.

    Returns
    -------
    DataFrame
        One row a model: the p-value of each test, the overall ``pvalue``, ``rejected``, ``aic``,
        ``bic``, ``nobs``, the leading ``advice``, and ``notes``. Reports have no AIC or BIC;
        backtests have ``exceptions``, ``expected`` and ``traffic_light``. Forecasts and backtests
        have their mean ``loss``, the ``loss_pvalue`` against the best, which has 1, and whether
        they are in the ``best_set``. Those three use only the dates that all share.

    Notes
    -----
    AIC and BIC compare likelihoods of the very same observations. They are shown for the largest
    group of models that share them, and are NaN, with a note, for a model of other rows,
    another scale or another kind of diffuse start. A larger p-value does not make
    one model better than another.

    ``loss_pvalue`` is the two-sided test of Diebold and Mariano (1995), with a long-run variance
    that allows for overlap, and with Sidak's correction for the pairs of forecasts, since the best
    was picked from them. ``best_set`` is arch's model confidence set (Hansen, Lunde and Nason,
    2011), which holds the best forecast with a probability of about 1 - `alpha`.

    References
    ----------
    Diebold and Mariano (1995). Comparing predictive accuracy. *Journal of Business and Economic
    Statistics*, 13.

    Hansen, Lunde and Nason (2011). The model confidence set. *Econometrica*, 79.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> flow = nile.load().data["volume"] / 100
    >>> orders = {"walk": (0, 1, 0), "smoothing": (0, 1, 1)}
    >>> fits = {name: ARIMA(flow, order=order).fit() for name, order in orders.items()}
    >>> pc.compare(fits)[["rejected", "aic"]].round()
               rejected    aic
    name
    walk           True  385.0
    smoothing     False  357.0
    """
    fits = forecasts_in(fits) or fits
    if not isinstance(fits, Mapping):
        raise TypeError('fits must map names to fitted models, as in {"garch": fit, "gjr": other}.')
    if not fits:
        raise PortcheckError("fits is empty. Give at least one fitted model.")
    options = checked_options(lags, alpha, null, tests, period, looks, holidays)
    if any(isinstance(fit, DiagnosticReport) for fit in fits.values()):
        _check_loss(loss, applies=False)
        return _side_by_side(fits, alpha)
    models, rows = [], []
    for name, fit in fits.items():
        try:
            models.append(adapt(fit))
            rows.append(report_row(diagnose(models[-1], interval_level=interval_level, **options)))
        except (PortcheckError, TypeError) as error:
            error.add_note(f"The model is {name!r}.")
            raise
    table, tested = fill_table(pd.Index(list(fits)), rows)
    criteria, notes = zip(*_criteria(models), strict=True)
    table[["aic", "bic"]] = np.array(criteria)
    table["notes"] = [" ".join(pair).strip() for pair in zip(table["notes"], notes, strict=True)]
    table["rejected"] = table["pvalue"] <= alpha
    if table.index.nlevels == 1:
        table.index.name = "name"
    table = table[[*tested, "pvalue", "rejected", "aic", "bic", "nobs", "advice", "notes"]]
    forecasts = all(isinstance(each, ForecastErrors) for each in models)
    _check_loss(loss, applies=forecasts)
    if not forecasts:
        return table
    function = loss if callable(loss) else LOSSES[loss or "squared"]
    return _ranked(table, [scored(each, function) for each in models], alpha)


def _check_loss(loss: object, *, applies: bool) -> None:
    if loss is not None and not applies:
        raise OptionError("loss is for models that are all given as ForecastErrors. Leave it out.")
    if not (loss is None or callable(loss)):
        one_of("loss", loss, tuple(LOSSES))


def _ranked(
    table: pd.DataFrame, scores: Sequence[Scored], alpha: float, refusal: str = "", name: str = ""
) -> pd.DataFrame:
    """Add the columns on the losses, and their note, which begins with any `name` of the loss."""
    columns, note = ranking(scores, alpha, refusal)
    note = f"{name} {note}".strip() if columns["loss"].notna().all() else note
    table = table.assign(notes=[f"{own} {note}".strip() for own in table["notes"]])
    return pd.concat([table, columns.set_axis(table.index)], axis=1)


def _side_by_side(reports: Mapping[Hashable, Any], alpha: float) -> pd.DataFrame:
    """Tabulate reports that are already made, each with its own verdict."""
    if len(kinds := {type(report) for report in reports.values()}) > 1:
        raise PortcheckError("Compare fits, reports or backtests, and not a mixture of them.")
    table, tested = fill_table(pd.Index(list(reports)), map(report_row, reports.values()))
    table["rejected"] = [report.rejected for report in reports.values()]
    if table.index.nlevels == 1:
        table.index.name = "name"
    shared = ["pvalue", "rejected", "nobs", "advice", "notes"]
    if kinds != {BacktestReport}:
        return table[[*tested, *shared]]
    days = [report.forecasts.index for report in reports.values()]
    warned = (table["notes"] + " Its days differ from the first row's.").str.strip()
    table["notes"] = np.where([each.equals(days[0]) for each in days], table["notes"], warned)
    for name in ("exceptions", "expected"):
        table[name] = [report["coverage"].details[name] for report in reports.values()]
    table["traffic_light"] = [report.traffic_light for report in reports.values()]
    table = table[[*tested[:6], *shared, "exceptions", "expected", "traffic_light", *tested[6:]]]
    scores, note = scored_backtests([*reports.values()])
    unequal = np.ptp([report.level for report in reports.values()]) > 1e-9
    return _ranked(table, scores, alpha, "the levels differ" if unequal else "", note)


def _surplus(model: ModelAdapter) -> float:
    """Return what the library's likelihood has beyond that of the tested rows.

    A diffuse start adds terms for the start-up rows, which differ with the kind of start.
    """
    criteria = residuals_of(model).origin.criteria or {}
    return criteria["llf"] - model._log_likelihood() if "llf" in criteria else 0.0


def _criteria(models: Sequence[ModelAdapter]) -> list[tuple[list[float], str]]:
    """Return each model's AIC and BIC, or NaN and the reason."""
    surpluses = np.array([_surplus(model) for model in models])
    kinds = (np.abs(surpluses[:, None] - surpluses) < _SAME_LIKELIHOOD).argmax(axis=1)
    fits = [residuals_of(model) for model in models]
    samples = [
        (fit.origin.counts_variance, kind, model.endog[fit.rows].tobytes())
        for model, fit, kind in zip(models, fits, kinds, strict=True)
    ]
    groups = Counter(key for key, fit in zip(samples, fits, strict=True) if fit.origin.criteria)
    shared = max(samples, key=groups.__getitem__)
    outcomes = []
    for sample, fit in zip(samples, fits, strict=True):
        if not (criteria := fit.origin.criteria):
            expected = fit.origin.horizons is None  # of a model, and not of its forecasts
            outcomes.append(([np.nan] * 2, "This model has no AIC or BIC." if expected else ""))
        elif sample == shared and (groups[shared] > 1 or len(groups) == 1):
            outcomes.append(([criteria["aic"], criteria["bic"]], ""))
        else:
            reason = (
                "AIC and BIC are left out, as the likelihoods cover different rows, scales or "
                "parameter counts. Use the same differencing, start, scale and hold_back."
            )
            outcomes.append(([np.nan] * 2, reason))
    return outcomes
