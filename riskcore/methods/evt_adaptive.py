"""Scenarios filtered twice, by instrument and then by book, with the mixture tail of `evt`."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.paths import filtered_losses
from riskcore.model import ModelSettings
from riskcore.tails.mixture import mixture_rows
from riskcore.volatility.book_filter import current_scales, past_ratios, serial_factors

TAIL_SHARE = 0.6  # of `tail_fraction`


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    fraction = TAIL_SHARE * settings.tail_fraction
    return Figures(*mixture_rows(*losses(scenarios, settings.seed), confidences, fraction))


def scale(scenarios: Scenarios) -> Floats:
    """[book]: what the figures move in proportion to, between two fits of the tail."""
    usual, ratios = _scales(scenarios)
    return usual * ratios


def losses(scenarios: Scenarios, seed: int) -> tuple[Floats, Ints]:
    """[book, scenario] over the horizon, and how many each book has."""
    if scenarios.bars == 1:
        return scenarios.filtered * weights(scenarios), scenarios.counts
    paths, counts = filtered_losses(scenarios, seed)
    return paths * _scales(scenarios)[1][:, None], counts


def weights(scenarios: Scenarios) -> Floats:
    """[book, bar]: what takes each of the `filtered` losses to the book's volatility of today."""
    past = past_ratios(scenarios.filtered, scenarios.counts, scenarios.inert_variance)
    return _scales(scenarios)[1][:, None] / past


def _scales(scenarios: Scenarios) -> tuple[Floats, Floats]:
    counts, bars = scenarios.counts, scenarios.bars
    running, inert = scenarios.running_loss, scenarios.inert_variance
    usual, ratios = current_scales(scenarios.filtered, counts, running, inert, bars)
    if bars > 1:
        # The raw returns serve: in residuals, what two markets share no longer cancels exactly.
        sizes = scenarios.historical_volatility / np.where(usual > 0, usual, np.inf)
        ratios *= serial_factors(scenarios.historical, counts, inert * sizes**2, bars)
    return usual, ratios
