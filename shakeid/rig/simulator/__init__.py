"""From a rig file to the simulated table, and from the table to a record or a file."""
