"""The square-root recursion that every time-varying filter shares, whatever its model."""
