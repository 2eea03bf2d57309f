"""Computes the starting coordinates that the input leaves out, or that its observations contradict."""
