"""The dashboard and the HTML report. Importing this package loads nothing heavy."""
