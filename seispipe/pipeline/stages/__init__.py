"""The stages of a run, each with its tasks. None repeats what the store already holds."""
