"""Pictures of a result, and the page that gathers them. All but the scene are drawn without a display or OpenGL."""
