"""Where the bands lie: shift, stretch and smile."""
