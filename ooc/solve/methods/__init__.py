"""The preconditioners, operators and sweeps that a run may choose."""
