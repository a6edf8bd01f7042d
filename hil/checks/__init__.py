"""Tests of a device: cases, the runner that records them, the judge and the report."""
