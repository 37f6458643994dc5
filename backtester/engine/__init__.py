"""The event loop and what it runs on."""
