"""Where frames come from. Byte order, data type and interleave end here."""
