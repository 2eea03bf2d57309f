"""The blocked system of equations: its layout, rows, vectors and products."""
