"""The stages of a survey whose traces stay at their true positions."""
