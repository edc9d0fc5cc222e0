"""A network of oscillators from their phases."""
