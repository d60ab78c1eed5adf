"""Sites, snapshots and designs: the checked values that everything else passes around."""
