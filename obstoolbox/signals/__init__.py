"""Times, tables and logs: how signals are read, named, measured and drawn."""
