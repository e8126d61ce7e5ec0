"""Moving horizon estimation: the most likely states of the last samples, within bounds."""
