"""What a filter needs to start untuned: the levels of the readings, its first belief, and the recent samples."""
