"""From a monitor and its episodes to their diagnoses."""
