"""How a grid lists its traces for the stages: by shot, and in boxes of shots and channels."""
