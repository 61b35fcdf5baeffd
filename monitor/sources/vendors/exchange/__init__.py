"""An exchange, through ccxt."""
