"""From a capture of what a digitizer sent to a miniSEED file."""
