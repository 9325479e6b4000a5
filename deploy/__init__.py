"""Standing a tree up and driving it: back ends, load, reports and the command line."""
