"""One normal form for all the spellings of a program, and the way back to the user's unknowns."""
