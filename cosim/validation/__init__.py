"""Every claim that the project makes, as a case that can be run."""
