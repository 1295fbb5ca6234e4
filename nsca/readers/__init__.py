"""Finding recordings, reading them in any supported format, and classifying their channels."""
