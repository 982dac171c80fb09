"""Telling the noise in recorded traces from their signal."""
