"""Books' loss scenarios, and every method's VaR and CVaR from them."""
