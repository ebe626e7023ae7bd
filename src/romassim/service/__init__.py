"""A tracker as a service. It needs the optional extra `serve`."""
