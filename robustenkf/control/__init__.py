"""The running controller: its blocks, the loop that it closes, and its margins."""
