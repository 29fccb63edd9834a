"""One module per application: arrays in, a checked domain object out."""
