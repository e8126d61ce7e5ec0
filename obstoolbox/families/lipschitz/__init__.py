"""Plants with a nonlinearity of bounded slope, and their observers, after Witczak."""
