"""Long-lived objects, such as replicas, spread over processes."""
