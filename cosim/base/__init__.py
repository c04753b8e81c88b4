"""What every layer uses: errors, limits, time and compiling."""
