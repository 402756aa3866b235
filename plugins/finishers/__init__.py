"""Stages that draw a final map when a scan has ended."""
