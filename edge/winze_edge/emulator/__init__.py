"""A digitizer made of a recording and a pseudo-terminal."""
