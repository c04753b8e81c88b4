"""The functions behind the commands that neither run nor study."""
