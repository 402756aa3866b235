"""Methods of band selection."""
