"""Links between irregular spike trains, from their cross-correlograms."""
