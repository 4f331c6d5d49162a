"""The steps of the Kalman filters."""
