# The rows of a CSV file, joined by straight lines, and held before the first and after the last.
name: file
