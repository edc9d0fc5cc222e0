"""The coupling functions of two oscillators."""
