"""From the tables of relations and healthy logs to what is stored."""
