"""Ensemble Kalman filters, which see a plant only through calls of its simulator."""
