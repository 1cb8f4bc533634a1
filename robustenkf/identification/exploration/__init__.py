"""A model of an environment, from an experiment that the library runs on it."""
