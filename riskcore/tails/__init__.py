"""VaR and CVaR from a sample of losses."""
