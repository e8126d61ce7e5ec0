"""Long runs of traced networks, in machine code. `run` says when, and is the way in."""
