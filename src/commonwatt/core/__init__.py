"""What every layer builds on: errors, the time axis, kernels, linear programs and workers."""
