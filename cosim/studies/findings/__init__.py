"""What a study found, in words, tables and plots. All of it comes from the stored tables."""
