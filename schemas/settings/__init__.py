"""The validated sections of the site file."""
