"""Fit an ARIMA and a GARCH model to daily S&P 500 returns, and diagnose both."""

import numpy as np
from arch import arch_model
from arch.data import sp500
from statsmodels.tsa.arima.model import ARIMA

import portcheck  # noqa: F401 (the import adds .diagnose() to the fits)

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()

arima = ARIMA(returns.to_numpy(), order=(1, 0, 0)).fit()
print(arima.diagnose().summary(), end="\n\n")

garch = arch_model(returns, mean="AR", lags=1, vol="GARCH", p=1, q=1).fit(disp="off")
print(garch.diagnose().summary())
