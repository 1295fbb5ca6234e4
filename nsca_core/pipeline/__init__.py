"""The declaration of the stages, their executor, and the joining of segments."""
