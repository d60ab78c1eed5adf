"""One file for each kind of output. `io.write` chooses among them, and makes each atomic."""
