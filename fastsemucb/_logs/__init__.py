"""What a user's log of plays says."""
