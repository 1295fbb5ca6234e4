"""The review page: a server on loopback, and the page in ``static``."""
