"""What `inspect` finds in a recording, and the experiment that it proposes."""
