"""Fields and sensors, drawn on a plane."""
