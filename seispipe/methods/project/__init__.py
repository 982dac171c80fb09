"""What a processor already knows of a survey, in its own coordinates: velocities, a mute and statics."""
