"""What a flow has to do. Nothing here needs a server or a cluster."""
