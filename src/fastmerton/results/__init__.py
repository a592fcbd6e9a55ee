"""What a fit offers: the risk table, joint default, portfolio losses, its summary, and saving it."""
