"""How well a fitted tail suits the losses, and how uncertain its figures are."""
