"""Following the dips of a 2D line, from shot to shot and from channel to channel."""
