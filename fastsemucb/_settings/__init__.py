"""What a run is asked to be: its options, its policy, and any world of the user's."""
