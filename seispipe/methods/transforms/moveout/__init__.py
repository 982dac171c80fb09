"""The parts of the NMO correction: its resampling, and the two ways in which its velocities are found."""
