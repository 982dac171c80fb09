"""The quality control of a result in bins: stacks, corrected gathers, amplitudes and fold, before and after."""
