"""What is estimated at a border: the cliff, its averages and the total jump, with their calibrated tests."""
