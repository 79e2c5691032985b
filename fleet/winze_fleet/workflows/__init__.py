"""The jobs: read the store, call seismology, write the store."""
