"""The ways of getting each window's local sums, and the choice among them."""
