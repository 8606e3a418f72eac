"""Diagnose and repair a forecasting model, then backtest a risk model."""

import numpy as np
from arch import arch_model
from arch.data import sp500
from statsmodels.datasets import co2
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc

y = co2.load().data["co2"].resample("MS").mean()["1970":"1989"]
fit = ARIMA(y, order=(0, 1, 1)).fit()
print(fit.diagnose().summary(), end="\n\n")

better = pc.improve(fit)
print(better.summary(), better.forecast(3).round(1), sep="\n", end="\n\n")

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
garch = arch_model(returns).fit(last_obs="2015", disp="off")
print(pc.backtest(garch, level=0.01).summary())
