"""The formulas that price options, and the names that options go by."""
