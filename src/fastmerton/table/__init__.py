"""The risk table: a row for each firm and horizon."""
