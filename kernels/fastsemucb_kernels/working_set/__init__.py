"""A learner whose memory and work follow the edges: each row is solved on a few candidates."""
