"""The running record of how forecasts fared against losses."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel
from riskcore.records import Records

RECENT = 250  # observations in the rolling tests, as in the Basel traffic light

# The record of one book, method and confidence.
SCORE = np.dtype(
    [
        ("observations", "i8"),
        ("breaches", "i8"),
        ("transitions", "i8", (2, 2)),  # [previous breached][this one breached]
        ("quantile_loss", "f8"),
        ("shortfall", "f8"),  # the sum of loss over CVaR at the breaches
        ("recent", "f4", (RECENT,)),  # a ring of loss over CVaR, zero where there was no breach
    ]
)


@kernel
def record(
    scores: Records, books: Ints, forecasts: Records, losses: Floats, levels: Floats
) -> None:
    """Judge each book's loss against its forecasts. A missing forecast is no observation."""
    for row in range(len(books)):
        loss = losses[row]
        for method in range(scores.shape[1]):
            for level in range(len(levels)):
                score = scores[books[row], method, level]
                forecast = forecasts[books[row], method, level]
                if np.isnan(forecast["var"]):
                    continue
                breach = 1 if loss > forecast["var"] else 0
                seen, recent = score["observations"], score["recent"]
                if seen:
                    previous = 1 if recent[(seen - 1) % RECENT] > 0 else 0
                    score["transitions"][previous, breach] += 1
                ratio = (
                    max(loss / forecast["cvar"], 1e-9) if forecast["cvar"] > 0 else 1.0
                )  # or NaN
                recent[seen % RECENT] = ratio * breach
                score["shortfall"] += ratio * breach
                score["quantile_loss"] += (levels[level] - 1 + breach) * (loss - forecast["var"])
                score["observations"] += 1
                score["breaches"] += breach
