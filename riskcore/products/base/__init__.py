"""What every kind of product is made from."""
