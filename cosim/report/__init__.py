"""The offline HTML report. It is made from a stored result alone."""
