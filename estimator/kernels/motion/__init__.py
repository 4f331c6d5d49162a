"""The motion filter: the model's value, plus the remainder that the sensors measure."""
