"""The config, and the plan of a study that follows from it."""
