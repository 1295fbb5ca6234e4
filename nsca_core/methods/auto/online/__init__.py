"""The method for a recording that is still being made."""
