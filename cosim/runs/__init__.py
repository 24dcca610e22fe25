"""The pipeline from samples to tables, and the run folder."""
