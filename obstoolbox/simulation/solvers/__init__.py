"""How a network is stepped through time, one method a file."""
