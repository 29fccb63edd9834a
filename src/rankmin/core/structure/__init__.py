"""Structure that a program's data reveal, however the model was written."""
