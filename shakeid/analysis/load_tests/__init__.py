"""Load tests: from a rig file and its data files to a result and a report."""
