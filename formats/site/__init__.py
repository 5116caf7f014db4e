"""The site file, the reference list and the register."""
