"""A firing-rate network from the voltages of its nodes."""
