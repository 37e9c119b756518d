"""National schemes: each changes the drafts where a country bills in its own way."""
