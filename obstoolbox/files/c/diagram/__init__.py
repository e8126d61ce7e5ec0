"""A sampled network as C: its elements as `units`, their order in `program`, and the `text`."""
