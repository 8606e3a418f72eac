"""What `improve` makes of GARCH(1,1) on real returns, judged by its held-out value at risk."""

import warnings

import numpy as np
from arch import arch_model
from arch.data import nasdaq, sp500, wti

import portcheck as pc
from benchmarks.harness import Timing

LEVEL = 0.01
PRICES = {
    "S&P 500": lambda: sp500.load()["Adj Close"],
    "Nasdaq": lambda: nasdaq.load()["Adj Close"],
    "WTI": lambda: wti.load().iloc[:, 0].dropna(),
}


def quantile_loss(fit):
    forecasts = pc.backtest(fit, level=LEVEL).forecasts
    errors = forecasts["return"] - forecasts["var"]
    return np.mean(errors * (LEVEL - (errors < 0)))


def rows(quick):
    for name, prices in list(PRICES.items())[: 1 if quick else None]:
        returns = 100 * np.log(prices()).diff().dropna()[-1000 if quick else 0 :]
        options = {"last_obs": int(0.7 * len(returns)), "disp": "off"}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = pc.improve(start := arch_model(returns).fit(**options))
        peer = quantile_loss(arch_model(returns, o=1, dist="skewt").fit(**options))
        yield {
            "returns": name,
            "final model": pc.adapt(result).name,
            "fits": len(result.steps),
            "loss, start": f"{quantile_loss(start) / peer:.3f}",
            "loss, improve": f"{quantile_loss(result.fit) / peer:.3f}",
        }


STUDIES = [Timing("volatility", rows)]
