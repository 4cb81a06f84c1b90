"""One file for each actor. They are thin, because the thinking is in `policy`."""
