"""The paper's study, and the verdict on each of its claims."""
