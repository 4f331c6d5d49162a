"""What the next motions would do to the specimen as it was last fitted."""
