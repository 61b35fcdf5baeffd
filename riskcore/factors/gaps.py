"""For how long sessions that the feed missed leave a volatility in doubt."""

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.factors.models import InstrumentModels
from riskcore.times import DAY, NEVER

# Even one missed session may hide any move. After this many bars it has under 5% of the weight
# that it began with in an EWMA.
_BARS_IN_DOUBT = 50


def resting_on_gap(models: InstrumentModels, gap_days: Ints) -> Flags:
    """`gap_days` are the last that began with a gap. A model that has been filled in since never
    resumed there."""
    gapped: Flags = gap_days > NEVER
    if not gapped.any():
        return gapped
    table, starts = models.table, np.maximum(gap_days, 0) * DAY
    pending = models.outlook.resumes & (table["closed_at"] <= starts + DAY)
    oldest = models.windows.first_ends(len(table), _BARS_IN_DOUBT)
    # A thin symbol resumes often, and that must not keep an old gap in doubt.
    recent = oldest <= np.minimum(table["resumed_at"], starts + DAY)
    doubtful: Flags = gapped & (pending | recent)
    return doubtful
