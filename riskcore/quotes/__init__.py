"""What the own price of an option, or of any other derived product, says of its terms."""
