"""From each way of writing a plant to its `Spec`."""
