"""What a processing project already knows of a survey: its velocities, its mute, its statics and its bin grid."""
