# Opposes the disturbance input by input, with no memory.
name: matched
