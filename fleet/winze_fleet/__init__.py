"""The fleet: collects the nodes' reports and turns them into a catalogue."""
