"""The keys of a rig file's sections, which `shakeid.rig.schema` puts together."""
