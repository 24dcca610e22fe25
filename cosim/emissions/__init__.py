"""Exhaust and wear models: pure functions of a batch of samples."""
