"""Perfect observers, after Sławiński and Kaczorek."""
