"""Plants from the files that MATLAB, Octave and NumPy write."""
