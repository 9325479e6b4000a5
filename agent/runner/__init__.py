"""Running handlers: on the event loop, on threads, or in worker processes."""
