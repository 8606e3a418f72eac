"""Diagnose and repair a forecasting model, then backtest a risk model."""

import numpy as np
from arch import arch_model
from arch.data import sp500
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc

volume = np.log(sp500.load()["Volume"]).to_period("D")
fit = ARIMA(volume["2013":"2017-11-15"], order=(1, 0, 1)).fit()
print(fit.diagnose().summary(), end="\n\n")

better = pc.improve(fit)
print(better.summary(), better.forecast(8).round(1), sep="\n", end="\n\n")

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
garch = arch_model(returns).fit(last_obs="2015", disp="off")
print(pc.backtest(garch, level=0.01).summary())
