"""Where scenarios and calls come from: the generator, topology files, traces and schedules."""
