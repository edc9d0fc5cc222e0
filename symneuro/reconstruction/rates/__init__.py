"""A firing-rate network from the rates of its nodes."""
