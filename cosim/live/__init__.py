"""The live and history map, and ingest from devices."""
