"""From a plant and its healthy logs to observers that stay bounded."""
