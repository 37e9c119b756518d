"""From cells to series of readings: the steps that every layout shares."""
