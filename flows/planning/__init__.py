"""What a flow has to do, found from digests alone. Nothing here needs a server or a cluster."""
