"""Log files, read as loggers and spreadsheets save them."""
