"""The places where real agents run: as processes, as containers, or alone on a host."""
