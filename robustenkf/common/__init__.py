"""What every other package shares: checks of arguments, files, locks and random streams."""
