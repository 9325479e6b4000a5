"""The application that is verified. This folder is its scenario's."""
