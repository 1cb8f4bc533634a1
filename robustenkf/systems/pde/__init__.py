"""The built-in PDEs and their discretisations."""
