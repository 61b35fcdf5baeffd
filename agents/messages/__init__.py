"""The formats of ticks, fills and requests, and the decoding of a batch of them."""
