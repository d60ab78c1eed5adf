"""Files in and out. The numerical core knows nothing of them."""
