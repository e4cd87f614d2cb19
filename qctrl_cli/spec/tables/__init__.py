"""The keys of a spec, table by table."""
