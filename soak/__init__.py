"""`make soak`: a simulated fleet on real Mosquitto with TLS, through every kind of failure."""
