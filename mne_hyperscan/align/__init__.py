"""Put what a lab recorded on one clock: triggers, clocks, paired epochs, splitting."""
