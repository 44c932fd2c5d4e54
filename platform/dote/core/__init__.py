"""What every layer uses: errors, settings, progress, times and storage."""
