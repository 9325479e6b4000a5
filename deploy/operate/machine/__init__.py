"""This machine's processes, ports, folders, signals, Docker engine and traffic control."""
