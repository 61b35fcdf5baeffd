"""Where a book's risk comes from, what would hedge it, and what shocks would cost it."""

from riskcore.explanation.allocation import Allocation, normal_allocation, scenario_allocation

__all__ = ["Allocation", "normal_allocation", "scenario_allocation"]
