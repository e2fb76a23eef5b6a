"""From links between records to persons."""
