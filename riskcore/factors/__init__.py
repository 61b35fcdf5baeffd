"""The prices that drive risk: each one's latest mark, window of returns and volatility model."""
