"""Reports on many series, as one table."""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.forecasters.panels import split_forecasts
from portcheck.adapters.intervals import coverage_level
from portcheck.data.inputs import in_time_order
from portcheck.data.panels import Panel, Part, read_panel
from portcheck.data.time_index import Period
from portcheck.diagnosis.diagnose import diagnose
from portcheck.diagnosis.options import Tests, checked_options
from portcheck.errors import PortcheckError
from portcheck.looks.look import Look
from portcheck.nulls.base import NullDistribution
from portcheck.options import check_jobs
from portcheck.parallel import recorded_warnings, run_tasks
from portcheck.progress import progress_bar
from portcheck.workflows.batches import batched_rows
from portcheck.workflows.tables import NO_ADVICE, TEXTS, Row, fill_table, report_row

_LARGEST_BATCH = 32
_FEWEST_BATCHES = 64
# The values in a batch of bare series, and the fewest such batches when there are workers.
_BATCH_VALUES, _FEWEST_SHARED = 1 << 18, 16


def diagnose_many(
    data: Any,
    fit: Callable[[Any], Any] | None = None,
    *,
    id: Hashable | list[Hashable] = None,
    time: Hashable = None,
    value: Hashable = None,
    forecasts: Hashable | Sequence[Hashable] = None,
    lags: int | None = None,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
    tests: Tests = None,
    period: Period = None,
    looks: Iterable[Look] | Look = (),
    holidays: Any = None,
    interval_level: float | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit and diagnose many series, controlling the false discovery rate.

    Parameters
    ----------
    data : DataFrame or mapping
        A wide frame or array, with one series a column; a long frame; a mapping of series or of
        fitted models; a fitted ``StatsForecast`` or sktime panel forecaster; or darts series.
        Dated rows are put in time order, and missing values at either end of a frame's series are
        dropped.
    fit : callable, optional
        Takes one series and returns its fitted model, or the result of `improve`. Without it, each
        series is tested as white noise, and each fitted model as it is.
    id, time, value : hashable, optional
        The columns or index levels of a long frame; `id` may be a list. Give any one, and the
        others are found if that leaves no doubt. Columns with these very names, or "unique_id",
        "ds" and "y", need no naming. Where a series is not evenly spaced, a time that it skips and
        others have becomes a gap, unless over half of it would be gaps.
    forecasts : hashable or list, optional
        The columns of a long frame that hold forecasts or fitted values. Each is subtracted from
        the value column, and gets a row for each series. A "cutoff" column implies every other
        numeric one that is no bound, quantile, flag or row number; see :doc:`/forecasts`.
    lags, null, tests, period, looks, holidays, interval_level : optional
        As in `diagnose`.
    alpha : float, optional
        The false discovery rate.
    n_jobs : int, optional
        The number of workers, on any backend of joblib: -1 uses every core. Under
        ``joblib.parallel_config(backend="dask")`` the work goes to the Dask cluster.

    Returns
    -------
    DataFrame
        One row a series: the p-value of each test, the overall ``pvalue``, that p-value
        ``adjusted`` across the series, ``rejected``, ``nobs``, ``model``, the leading ``advice``,
        ``notes``, the number of ``events``, the ``kind`` of the first suggestion, and the report's
        ``gain``. A series that is not rejected has no advice or kind, and a gain of 0. One that
        fails has missing values, and its ``reason``.

    Notes
    -----
    The adjustment is that of Benjamini and Hochberg (1995): on average at most a share `alpha` of
    the rejected models are correct ones, if the series are independent or positively dependent.
    Workers send back rows, never fitted models. Each kind of warning is raised once, with a count.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate. *Journal of the Royal
    Statistical Society B*, 57.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import macrodata
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> changes = macrodata.load().data[["unemp", "infl"]].diff()
    >>> table = pc.diagnose_many(changes, fit=lambda y: ARIMA(y.to_numpy(), order=(1, 0, 0)).fit())
    >>> table[["rejected", "nobs", "model"]]
           rejected  nobs         model
    unemp      True   202  ARIMA(1,0,0)
    infl       True   202  ARIMA(1,0,0)
    """
    options = checked_options(lags, alpha, null, tests, period, looks, holidays)
    check_jobs(n_jobs)
    if interval_level is not None:
        options["interval_level"] = coverage_level("interval_level", interval_level)
    if fit is not None and not callable(fit):
        raise TypeError(
            "fit must be a function of one series, such as "
            "lambda y: ARIMA(y, order=(1, 0, 0)).fit()."
        )
    names = (id, time, value)
    errors = split_forecasts(data, names, forecasts, fitting=fit is not None)
    panel = Panel(*errors) if errors else read_panel(data, names)
    labels = panel.labels
    if not len(labels):
        raise PortcheckError("data holds no series.")
    usual = fit, null, tests, options["looks"] or None, holidays, interval_level
    batched = all(each is None for each in usual)
    run = partial(_run_batch, fit=fit, options=options)
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    # Series of a batch that may yet be rejected, and have no advice. Only those that are get it.
    doubtful: dict[int, Any] = {}

    def rows() -> Iterable[Row]:
        batches = _batches(panel.items, len(labels), n_jobs, batched=batched)
        with (
            progress_bar(len(labels), "Diagnosing", "series") as bar,
            run_tasks(partial(run, batched=batched, total=len(labels)), batches, n_jobs) as results,
        ):
            position = count()
            for batch in results:
                for (row, raised, item), at in zip(batch, position, strict=False):
                    if raised:
                        counts.update(raised.keys())
                        examples.update(raised | examples)
                    if item is not None:
                        doubtful[at] = item
                    yield row
                bar.update(len(batch))

    table, tested = fill_table(labels, rows())
    for kind, times in counts.items():
        text = f"{kind} for {times} of {len(labels)} series, the first: {examples[kind]}"
        warnings.warn(text, UserWarning, stacklevel=2)
    if table["pvalue"].isna().all():
        warnings.warn(f"Every series failed, the first: {table['reason'].iloc[0]}", stacklevel=2)
    if notes := " ".join(_panel_notes(panel, fitting=fit is not None)):
        table["notes"] = [f"{notes} {own}".strip() for own in table["notes"]]
    _add_discoveries(table, alpha)
    adjusted = table["adjusted"].to_numpy()
    if positions := [position for position in doubtful if adjusted[position] <= alpha]:
        items, facts = (doubtful[position] for position in positions), list[dict[str, Any]]()
        batches = _batches(items, len(positions), n_jobs, batched=True)
        with (
            progress_bar(len(positions), "Advising", "series") as bar,
            run_tasks(partial(run, batched=True, total=1), batches, n_jobs) as results,
        ):
            for batch in results:
                facts += [row[1] for row, _, _ in batch]
                bar.update(len(batch))
        for name, blank in NO_ADVICE.items():
            table.iloc[positions, table.columns.get_loc(name)] = [
                each.get(name, blank) for each in facts
            ]
    return table[
        [*tested, "pvalue", "adjusted", "rejected", "nobs", *TEXTS, "events", "kind", "gain"]
    ]


def _panel_notes(panel: Panel, *, fitting: bool) -> tuple[str, ...]:
    if fitting or not panel.unread:
        return panel.notes
    tested, *others = panel.unread
    return (
        *panel.notes,
        f"The column {tested!r} itself is tested, and not {', '.join(map(repr, others[:10]))}. For "
        "residuals pass value=; for forecasts or in-sample fitted values, pass forecasts=.",
    )


def _batches(
    items: Iterable[Any], total: int, n_jobs: int | None, *, batched: bool
) -> Iterator[list[Any]]:
    """Cut the items into tasks: a few dozen fits, or some thousands of bare series."""
    few = min(max(total // _FEWEST_BATCHES, 1), _LARGEST_BATCH)
    most = total if n_jobs in (None, 1) else max(total // _FEWEST_SHARED, few)
    batch, load = [], 0.0
    for item in items:
        values = item.values if isinstance(item, Part) else item
        bare = batched and isinstance(values, np.ndarray | pd.Series)
        batch.append(item)
        load += max(values.size / _BATCH_VALUES, 1 / most) if bare else 1 / few
        if load > 1 - 1e-9:
            yield batch
            batch, load = [], 0.0
    if batch:
        yield batch


def _run_batch(
    items: Sequence[Any],
    fit: Callable[[Any], Any] | None,
    options: Mapping[str, Any],
    *,
    batched: bool,
    total: int,
) -> list[tuple[Row, dict[str, str], Any]]:
    """Return each item's row, the warnings that it raised, and the item if it may need advice."""
    alpha = options["alpha"]
    outcomes: list[tuple[Row, dict[str, str], Any]] = []
    done = batched_rows(items, options["lags"], options["period"], alpha, total) if batched else {}
    for position, item in enumerate(items):
        if position in done:
            row = done[position]
            lacks_advice = row[1]["pvalue"] <= alpha and "advice" not in row[1]
            outcomes.append((row, {}, item if lacks_advice else None))
            continue
        with recorded_warnings() as caught:
            try:
                report = diagnose(_model_of(item, fit), **options)
                row = report_row(report, advise=report.rejected)
                row[1]["events"] = len(report.events)
            except Exception as error:  # noqa: BLE001 (whatever one series does becomes its reason)
                own = isinstance(error, PortcheckError)
                row = {}, {"reason": str(error) if own else f"{type(error).__name__}: {error}"}
        outcomes.append((row, caught, None))
    return outcomes


def _model_of(item: Any, fit: Callable[[Any], Any] | None) -> Any:
    if isinstance(item, PortcheckError):
        raise item
    if isinstance(item, Part):
        return item.series() if fit is None else fit(item.series())
    return item if fit is None else fit(in_time_order(item, "The series"))


def _add_discoveries(table: pd.DataFrame, alpha: float) -> None:
    """Adjust the p-values of the series that ran, and keep advice for the rejected ones."""
    from scipy.stats import false_discovery_control

    pvalues = table["pvalue"].to_numpy()
    ran = ~np.isnan(pvalues)
    adjusted = np.full(len(table), np.nan)
    adjusted[ran] = false_discovery_control(pvalues[ran])
    table["adjusted"] = adjusted
    table["rejected"] = pd.arrays.BooleanArray(adjusted <= alpha, ~ran)
    for name, blank in NO_ADVICE.items():
        table[name] = np.where(adjusted > alpha, blank, table[name])
