"""Draw the report on an AR(1)-GARCH(1,1) model of S&P 500 returns, into the file named."""

import sys

import numpy as np
from arch import arch_model
from arch.data import sp500
from PIL import Image

import portcheck as pc

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
report = pc.diagnose(arch_model(returns, mean="AR", lags=1).fit(disp="off"))
print(report.summary())
path = sys.argv[1] if len(sys.argv) > 1 else "report.png"
report.plot().savefig(path, dpi=90)
image = Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
image.save(path, optimize=True)  # a third of the size
