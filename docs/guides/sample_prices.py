"""Write prices.csv: 1,500 daily closes of two invented stocks, the same on every run.

They share a market return that has heavy tails and GARCH volatility.
"""

import csv
import math
import random
from datetime import date, timedelta
from pathlib import Path

random.seed(1)
prices, variance = {"ACME": 100.0, "BOLT": 50.0}, 1e-4
with Path("prices.csv").open("w", newline="") as file:
    rows = csv.writer(file, lineterminator="\n")
    rows.writerow(["Date", "Symbol", "Close"])
    for day in range(1500):
        market = math.sqrt(variance) * random.gauss(0, 1) * (3 if random.random() < 0.03 else 0.85)
        variance = 2e-6 + 0.08 * market**2 + 0.9 * variance
        for symbol in prices:
            prices[symbol] *= 1 + market + random.gauss(0, 0.004)
            rows.writerow([date(2020, 1, 1) + timedelta(day), symbol, f"{prices[symbol]:.2f}"])
