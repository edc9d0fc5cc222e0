"""Pulse-coupled oscillators from their spike times."""
