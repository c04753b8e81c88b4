"""What a run leaves behind: its audit, tables, metrics and files."""
