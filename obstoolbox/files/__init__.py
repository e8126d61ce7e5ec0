"""Plants from files, and observers to C and MATLAB files."""
