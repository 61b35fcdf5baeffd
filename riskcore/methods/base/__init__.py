"""What the methods are built from: their input and output, and the fits that they share."""
