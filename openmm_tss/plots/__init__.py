"""Pictures of results. They are drawn from the JSON result alone, and need no screen."""
