"""Puts a rack's records into windows in order of time, behind a watermark, whatever its readers' clocks do."""
